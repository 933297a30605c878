"""Result types. Users pickle these, so see CONTRIBUTING.md before changing a field."""
