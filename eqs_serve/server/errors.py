"""Why a request failed. Each transport maps these to statuses of its own."""

from eqs_serve.errors import EqsError

OVERLOADED = "the server is overloaded: try again shortly"


class ServiceError(EqsError):
    reason = "bad_input"  # its label in metrics and logs


class TooLarge(ServiceError):
    reason = "too_large"


class NotFound(ServiceError):
    reason = "not_found"


class Unauthorized(ServiceError):
    reason = "unauthorized"


class Forbidden(Unauthorized):
    """The request comes from a page of an origin that is not allowed."""


class Overloaded(ServiceError):
    reason = "overloaded"


class PastDeadline(ServiceError):
    reason = "deadline"


class Abandoned(ServiceError):
    reason = "abandoned"


class DeviceFailed(ServiceError):
    reason = "device"


class Internal(ServiceError):
    reason = "internal"


REASONS = (ServiceError.reason, *(kind.reason for kind in ServiceError.__subclasses__()))


class SlowUpload(PastDeadline):
    """It is the client that was late."""


class DeviceLate(DeviceFailed):
    """The device did not fail, but it did not answer in time either."""
