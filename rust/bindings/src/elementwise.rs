//! The tape's operations and tables, on plain arrays and numbers.

use std::sync::Arc;

use numpy::{PyArray1, PyArray2, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;
use pyo3::types::PyTuple;
use varred_core::simd::Level;
use varred_core::table;
use varred_core::tape::Op;

use crate::convert::{floats, level, matrix, raise};

/// One elementwise operation of the tape, on 1-d arrays of one length.
#[pyfunction]
#[pyo3(signature = (op, *operands))]
pub fn apply<'py>(op: &str, operands: &Bound<'py, PyTuple>) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let arrays: Vec<PyReadonlyArray1<f64>> = operands.extract()?;
    let values: Vec<_> = arrays.iter().map(floats).collect();
    let slices: Vec<&[f64]> = values.iter().map(AsRef::as_ref).collect();
    let mut out = vec![0.0; slices.first().map_or(0, |x| x.len())];
    Op::named(op).map_err(raise)?.apply(level()?, &slices, &mut out).map_err(raise)?;
    Ok(PyArray1::from_vec(operands.py(), out))
}

/// One elementwise operation of the tape, on numbers.
#[pyfunction]
#[pyo3(signature = (op, *operands))]
pub fn apply_scalar(op: &str, operands: Vec<f64>) -> PyResult<f64> {
    let slices: Vec<_> = operands.chunks(1).collect();
    let mut out = [0.0];
    Op::named(op).and_then(|op| op.apply(Level::best(), &slices, &mut out)).map_err(raise)?;
    Ok(out[0])
}

/// A piecewise polynomial.
#[pyclass(frozen, module = "varred_rs")]
pub struct Table(pub Arc<table::Table>);

#[pymethods]
impl Table {
    #[new]
    fn new(
        breaks: PyReadonlyArray1<f64>,
        origins: PyReadonlyArray1<f64>,
        coefficients: PyReadonlyArray2<f64>,
    ) -> PyResult<Self> {
        let (breaks, origins) = (floats(&breaks).into(), floats(&origins).into());
        let table = table::Table::new(breaks, origins, floats(&coefficients).into());
        Ok(Self(Arc::new(table.map_err(raise)?)))
    }

    #[getter]
    fn breaks<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f64>> {
        PyArray1::from_slice(py, self.0.breaks())
    }

    #[getter]
    fn origins<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f64>> {
        PyArray1::from_slice(py, self.0.origins())
    }

    #[getter]
    fn coefficients<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyArray2<f64>>> {
        let (values, pieces) = (self.0.coefficients(), self.0.origins().len());
        matrix(py, values.to_vec(), [pieces, values.len() / pieces])
    }

    fn __getnewargs__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyTuple>> {
        (self.breaks(py), self.origins(py), self.coefficients(py)?).into_pyobject(py)
    }

    fn at(&self, x: f64) -> f64 {
        let mut out = [0.0];
        self.0.eval(Level::best(), &[x], &mut out);
        out[0]
    }

    fn __call__<'py>(&self, x: PyReadonlyArray1<'py, f64>) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let values = floats(&x);
        let mut out = vec![0.0; values.len()];
        self.0.eval(level()?, &values, &mut out);
        Ok(PyArray1::from_vec(x.py(), out))
    }
}
