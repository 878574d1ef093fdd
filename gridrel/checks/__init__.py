"""What looks wrong in a model. Each check is one function, and `running.CHECKS` lists them."""
