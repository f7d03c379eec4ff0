//! How an object was made, so that `pickle` can make it again in another process.

use pyo3::prelude::*;
use pyo3::types::PyTuple;
use pyo3::{IntoPyObjectExt, PyTypeInfo};

/// The value of `__reduce__`: a constructor and its arguments.
pub type Recipe = Py<PyTuple>;

/// The recipe that calls the static method `constructor` of `T`.
pub fn recipe<'py, T: PyTypeInfo>(
    py: Python<'py>,
    constructor: &str,
    arguments: impl IntoPyObject<'py>,
) -> PyResult<Recipe> {
    let parts = [py.get_type::<T>().getattr(constructor)?, arguments.into_bound_py_any(py)?];
    Ok(PyTuple::new(py, parts)?.unbind())
}
