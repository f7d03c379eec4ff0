"""The Rust core of varred: kernels, jobs and their moments. Most programs want `varred`."""

from varred_rs._core import *  # noqa: F403
