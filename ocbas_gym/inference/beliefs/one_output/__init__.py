"""The older formulas for the best mean of one output. Released figures pin them."""
