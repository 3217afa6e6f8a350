"""The name by which a book that was started from an earlier release loads our Sphinx extension."""

from meterbook.publishing.build.extension import Renderer, setup

__all__ = ["Renderer", "setup"]
