//! A job's moments, as arrays.

use numpy::{
    PyArray1, PyArray3, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2, PyReadonlyArray3,
    PyUntypedArrayMethods,
};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyTuple;
use varred_core::job;
use varred_core::moments::{Column, Moments, Shape, Tails};

use crate::convert::{floats, level, raise};

/// What is kept of a job's samples.
#[pyclass(frozen, module = "varred_rs")]
pub struct Tally(pub job::Tally);

#[pymethods]
impl Tally {
    /// The tally whose attributes have these values.
    #[new]
    fn new(
        counts: PyReadonlyArray1<i64>,
        moments: PyReadonlyArray3<f64>,
        products: PyReadonlyArray3<f64>,
        tails: Vec<[PyReadonlyArray1<f64>; 2]>,
    ) -> PyResult<Self> {
        let (counts, fields) = (counts.as_array(), moments.as_array());
        let ((kinds, groups, columns), (rows, main, cross)) =
            (fields.dim(), products.as_array().dim());
        let fits = (kinds, groups, rows) == (7, counts.len(), counts.len())
            && cross.max(tails.len()) <= main
            && main <= columns
            && counts.iter().all(|&count| (0..=job::MOST_SAMPLES as i64).contains(&count));
        if !fits {
            return Err(PyValueError::new_err("these arrays are not those of a tally"));
        }
        let column = |at: usize| {
            let [mean, m2, m3, m4, min, max, unit] =
                std::array::from_fn(|field| fields[[field, at / columns, at % columns]]);
            Column { mean, sums: [m2, m3, m4], min, max, unit }
        };
        let moments = Moments {
            shape: Shape { columns, main, cross },
            first_group: 0,
            counts: counts.iter().map(|&count| count as u64).collect(),
            columns: (0..groups * columns).map(column).collect(),
            products: floats(&products).into(),
        };
        let tails = tails.iter().map(|[low, high]| Tails::new(&floats(low), &floats(high)));
        Ok(Self(job::Tally { moments, tails: tails.collect() }))
    }

    fn __getnewargs__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyTuple>> {
        (self.counts(py), self.moments(py)?, self.products(py)?, self.tails(py)).into_pyobject(py)
    }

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
