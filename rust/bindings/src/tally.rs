//! A job's moments, as arrays.

use numpy::{PyArray1, PyArray3, PyArrayMethods, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;
use varred_core::job;
use varred_core::moments::{Column, Shape};

use crate::convert::{floats, level, raise};

/// What is kept of a job's samples.
#[pyclass(frozen, module = "varred_rs")]
pub struct Tally(pub job::Tally);

#[pymethods]
impl Tally {
    /// The tally of stored samples, given in shape (columns, samples), group after group.
    #[staticmethod]
    #[pyo3(signature = (values, counts, *, main, cross = 0, tails = 0))]
    fn of(
        values: PyReadonlyArray2<f64>,
        counts: Vec<usize>,
        main: usize,
        cross: usize,
        tails: usize,
    ) -> PyResult<Self> {
        let shape = Shape { columns: values.shape()[0], main, cross };
        job::Tally::of(level()?, &floats(&values), &counts, shape, tails).map(Self).map_err(raise)
    }

    /// The tally of these samples and those together, group by group.
    fn merged(&self, other: &Self) -> PyResult<Self> {
        let mut tally = self.0.clone();
        tally.merge(&other.0).map_err(raise)?;
        Ok(Self(tally))
    }

    #[getter]
    fn counts<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<i64>> {
        PyArray1::from_iter(py, self.0.moments.counts.iter().map(|&count| count as i64))
    }

    #[getter]
    fn moments<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyArray3<f64>>> {
        let moments = &self.0.moments;
        let size = moments.columns.len();
        let mut values = vec![0.0; 7 * size];
        for (at, column) in moments.columns.iter().enumerate() {
            let Column { mean, sums: [m2, m3, m4], min, max, unit } = *column;
            for (field, value) in [mean, m2, m3, m4, min, max, unit].into_iter().enumerate() {
                values[field * size + at] = value;
            }
        }
        PyArray1::from_vec(py, values).reshape([7, moments.counts.len(), moments.shape.columns])
    }

    #[getter]
    fn products<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyArray3<f64>>> {
        let moments = &self.0.moments;
        let shape = [moments.counts.len(), moments.shape.main, moments.shape.cross];
        PyArray1::from_slice(py, &moments.products).reshape(shape)
    }

    #[getter]
    fn tails<'py>(&self, py: Python<'py>) -> Vec<[Bound<'py, PyArray1<f64>>; 2]> {
        let ends = self.0.tails.iter().map(|tails| [tails.lowest(), tails.highest()]);
        ends.map(|ends| ends.map(|values| PyArray1::from_vec(py, values))).collect()
    }
}
