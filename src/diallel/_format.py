"""The format of saved fits. A model that is built again from an older one keeps the meaning that it had."""

from contextvars import ContextVar

FORMAT_VERSION = 3
format_version = ContextVar("version", default=FORMAT_VERSION)
