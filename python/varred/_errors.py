"""The exceptions and warnings of varred."""


class ModelError(Exception):
    """The model is at fault: it raised, returned something unusable, or broke a rule."""


class AccuracyWarning(UserWarning):
    """There is reason to doubt a result or its interval."""


class PerformanceWarning(UserWarning):
    """The model runs on the slow Python engine."""


class Untraceable(BaseException):
    """The model does something that a tape cannot express, so it needs the Python engine.

    It is no `Exception`, so that an ``except Exception`` in the model does not swallow it.
    """

    def __init__(self, reason: str, remedy: str | None = None) -> None:
        super().__init__(reason)
        self.reason = reason
        self.remedy = remedy
