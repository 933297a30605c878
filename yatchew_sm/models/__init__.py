"""The models that we take: each library's fits, and the estimators behind them."""
