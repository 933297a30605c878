from ...arrays import Floats, Ints

class Window:
    def __init__(
        self, starts: Ints, reach: int, x: Floats, first: int = 0, scale: Floats | None = None
    ) -> None: ...
    def take(self, count: int) -> Floats: ...
