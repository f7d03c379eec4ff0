"""Where jobs run, and who watches: threads, executors, checkpoints and the progress bar."""

from varred._running.job import Job
from varred._running.runner import Runner

__all__ = ["Job", "Runner"]
