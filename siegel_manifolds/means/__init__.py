"""The Fréchet mean, its Hessian, and moving a set from one mean to another."""
