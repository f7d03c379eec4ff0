//! Plain descriptions of kernels and point sets, which a fuzzer can make from bytes.
//!
//! Most choices are valid, so that inputs get past the validation to the code behind it.

use std::sync::Arc;

use arbitrary::Arbitrary;
use varred_core::draws::Kind;
use varred_core::kernel::Kernel;
use varred_core::points::{Latin, Points, Sobol, Strata};
use varred_core::table::Table;
use varred_core::tape::{Matrix, Node, Op, Operation, Tape};
use varred_core::{Result, problems};

const PROBLEMS: &str = "exp_integral quarter_circle sqrt_abs_sum damped_sine \
    damped_sine_importance bridge bridge_conditioned queue_delay queue_delay_laws binomial_asian \
    gbm_asian exponential_race exponential_race_conditioned rainfall";

/// The item that a byte picks.
pub fn pick<T: Copy>(items: &[T], choice: u8) -> T {
    items[usize::from(choice) % items.len()]
}

/// The operation that a byte picks.
pub fn op(choice: u8) -> &'static Op {
    &Op::all()[usize::from(choice) % Op::all().len()]
}

/// A float: ordinary, at an edge, or any bits.
#[derive(Arbitrary, Clone, Copy, Debug)]
pub enum Real {
    Whole(i8),
    Fraction(u8),
    Power(i8),
    Edge(u8),
    Any(f64),
}

impl Real {
    pub fn get(self) -> f64 {
        const EDGES: [f64; 7] =
            [f64::NAN, f64::INFINITY, f64::NEG_INFINITY, f64::MAX, 5e-324, -0.0, 1.0 - 1e-16];
        match self {
            Self::Whole(k) => k.into(),
            Self::Fraction(k) => f64::from(k) / 256.0,
            Self::Power(k) => 2f64.powi(k.into()),
            Self::Edge(k) => pick(&EDGES, k),
            Self::Any(x) => x,
        }
    }
}

pub fn reals(values: &[Real]) -> Vec<f64> {
    values.iter().map(|x| x.get()).collect()
}

/// An index or a count: small, or near a power of two.
#[derive(Arbitrary, Clone, Copy, Debug)]
pub enum Whole {
    Tiny(u8),
    Small(u8),
    Below(u8, u8),
}

impl Whole {
    pub fn get(self) -> u64 {
        match self {
            Self::Tiny(k) => u64::from(k % 4),
            Self::Small(k) => k.into(),
            Self::Below(bits, k) => (u64::MAX >> (bits % 64)).wrapping_sub(k.into()),
        }
    }

    pub fn size(self) -> usize {
        self.get() as usize
    }
}

pub fn wholes(values: &[Whole]) -> Vec<u64> {
    values.iter().map(|k| k.get()).collect()
}

#[derive(Arbitrary, Debug)]
pub enum Step {
    Const(Real),
    Draw(u8, Whole),
    Apply(u8),
    Table { breaks: Vec<Real>, values: Vec<Real>, terms: u8 },
    MatMul { rows: Whole, columns: u8, values: Vec<Real> },
    Item(Whole),
}

impl Step {
    /// The operation, and the count of operands that it takes.
    fn build(&self) -> Result<(Operation, usize)> {
        let repeated = |values, count| reals(values).into_iter().cycle().take(count).collect();
        let kinds = [Kind::Uniform, Kind::Complement, Kind::Normal, Kind::Exponential];
        Ok(match self {
            Self::Const(x) => (Operation::Const(x.get()), 0),
            Self::Draw(kind, at) => (Operation::Draw(pick(&kinds, *kind), at.get()), 0),
            Self::Apply(choice) => (Operation::Apply(op(*choice)), op(*choice).arity()),
            Self::Table { breaks, values, terms } => {
                let pieces = breaks.len() + 1;
                let coefficients = repeated(values, pieces * usize::from(terms % 10));
                let table = Table::new(reals(breaks), repeated(values, pieces), coefficients)?;
                (Operation::Table(Arc::new(table)), 1)
            }
            Self::MatMul { rows, columns, values } => {
                let columns = usize::from(columns % 20);
                let values: Vec<f64> = repeated(values, rows.size().min(20) * columns);
                (Operation::MatMul(Arc::new(Matrix::new(rows.size(), columns, &values)?)), columns)
            }
            Self::Item(index) => (Operation::Item(index.size()), 1),
        })
    }
}

#[derive(Arbitrary, Debug)]
pub struct Program {
    /// Each step, and how far back its operands lie.
    steps: Vec<(Step, [u8; 3])>,
    outputs: Vec<u8>,
    /// A node, and operands to give it unchecked.
    spoilt: Option<(u8, Vec<Whole>)>,
}

impl Program {
    fn build(&self) -> Result<Tape> {
        let back = |at: usize, by: u8| at.wrapping_sub(1 + usize::from(by) % at.max(1));
        let mut nodes = Vec::new();
        for (at, (step, reach)) in self.steps.iter().enumerate() {
            let (operation, arity) = step.build()?;
            let args = reach.iter().cycle().take(arity).map(|&by| back(at, by)).collect();
            nodes.push(Node { operation, args });
        }
        if let Some((at, args)) = &self.spoilt
            && let Some(node) = nodes.get_mut(usize::from(*at))
        {
            node.args = args.iter().map(|arg| arg.size()).collect();
        }
        let outputs = self.outputs.iter().map(|&by| back(nodes.len(), by)).collect();
        Tape::compile(nodes, outputs)
    }
}

#[derive(Arbitrary, Debug)]
pub enum Model {
    Tape(Program),
    Problem { name: u8, parameters: Vec<Real>, outputs: Vec<Whole>, laws: Vec<Program> },
}

impl Model {
    pub fn build(&self) -> Result<Arc<dyn Kernel>> {
        match self {
            Self::Tape(program) => Ok(Arc::new(program.build()?)),
            Self::Problem { name, parameters, outputs, laws } => {
                let name = pick(&PROBLEMS.split(' ').collect::<Vec<_>>(), *name);
                let laws = laws.iter().map(|law| law.build().map(Arc::new));
                let laws = laws.collect::<Result<_>>()?;
                let outputs: Vec<_> = outputs.iter().map(|k| k.size()).collect();
                Ok(Arc::new(problems::kernel(name, &reals(parameters), laws, &outputs)?))
            }
        }
    }
}

#[derive(Arbitrary, Debug)]
pub enum Design {
    Strata(Vec<(Whole, Vec<Real>)>),
    Latin(Vec<Whole>, Whole),
    Sobol(Vec<Whole>, bool),
}

impl Design {
    pub fn build(&self) -> Result<Arc<dyn Points>> {
        Ok(match self {
            Self::Strata(axes) => {
                let axes = axes.iter().map(|(at, cuts)| (at.get(), reals(cuts)));
                Arc::new(Strata::new(axes.collect())?)
            }
            Self::Latin(at, size) => Arc::new(Latin::new(wholes(at), size.get())?),
            Self::Sobol(at, scrambled) => Arc::new(Sobol::new(wholes(at), *scrambled)),
        })
    }
}
