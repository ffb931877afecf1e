"""Optional methods that are right only as long as a subclass leaves another alone."""


def goes_with(kind: type, optional: str, required: str) -> bool:
    """Whether `optional` was defined with the `required` method that `kind` uses, or after it."""
    owner = next(each for each in kind.__mro__ if {optional, required} & vars(each).keys())
    return optional in vars(owner)
