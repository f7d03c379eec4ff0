//! The compiler's stages together, against a plain reading of the graph.

use std::sync::Arc;

use proptest::prelude::*;

use super::*;
use crate::draws::Kind;
use crate::kernel::{Given, evaluate};
use crate::simd::Level;
use crate::streams::Key;
use crate::testing::seeded;

const SAMPLES: usize = 37;
const DRAWS: usize = 4;
const WEIGHTS: [f64; 14] = [1., 2., 0., 3., -1., 0., 0., 0., 0.5, 4., 2., 2., -3., 1.];
const NAMES: [&str; 14] = [
    "add", "sub", "mul", "add", "sub", "mul", "min", "max", "div", "lt", "and", "select", "log",
    "pow",
];

fn node(operation: Operation, args: &[usize]) -> Node {
    Node { operation, args: args.to_vec() }
}

fn apply(name: &str, args: &[usize]) -> Node {
    node(Operation::Apply(Op::named(name).unwrap()), args)
}

/// A graph, and the value of each node that has one, worked out node by node.
fn build(steps: &[(usize, [usize; 3])], points: &[f64]) -> (Vec<Node>, Vec<(usize, Vec<f64>)>) {
    let (mut nodes, mut values) = (Vec::new(), Vec::new());
    for (k, row) in points.chunks(SAMPLES).enumerate() {
        values.push((nodes.len(), row.to_vec()));
        nodes.push(node(Operation::Draw(Kind::Uniform, k as u64), &[]));
    }
    for constant in [0.0, 1.0, -2.5] {
        values.push((nodes.len(), vec![constant; SAMPLES]));
        nodes.push(node(Operation::Const(constant), &[]));
    }
    for &(choice, picks) in steps {
        let picked = picks.map(|pick| values[values.len() - 1 - pick % values.len()].clone());
        let (args, rows) = (picked.each_ref().map(|p| p.0), picked.each_ref().map(|p| &p.1[..]));
        if let Some(name) = NAMES.get(choice) {
            let (op, mut out) = (Op::named(name).unwrap(), vec![0.0; SAMPLES]);
            op.apply(Level::Portable, &rows[..op.arity()], &mut out).unwrap();
            values.push((nodes.len(), out));
            nodes.push(apply(name, &args[..op.arity()]));
        } else if rows[..2].concat().iter().all(|x| x.is_finite()) {
            let product = nodes.len();
            let matrix = Matrix::new(7, 2, &WEIGHTS).unwrap();
            nodes.push(node(Operation::MatMul(Arc::new(matrix)), &args[..2]));
            for row in picks.map(|pick| pick % 7) {
                let sum = |i: usize| {
                    let first = WEIGHTS[2 * row].mul_add(rows[0][i], 0.0);
                    WEIGHTS[2 * row + 1].mul_add(rows[1][i], first)
                };
                values.push((nodes.len(), (0..SAMPLES).map(sum).collect()));
                nodes.push(node(Operation::Item(row), &[product]));
            }
        }
    }
    (nodes, values)
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn a_tape_computes_its_graph_exactly(
        steps in prop::collection::vec((0..=NAMES.len(), [0..4usize, 0..12usize, 0..99usize]), 1..60),
        points in prop::collection::vec(0.001..0.999f64, DRAWS * SAMPLES),
        picks in prop::collection::vec(0..30usize, 1..5),
    ) {
        let (nodes, values) = build(&steps, &points);
        let wanted: Vec<_> = picks.iter().map(|p| &values[values.len() - 1 - p % values.len()]).collect();
        let tape = Tape::compile(nodes, wanted.iter().map(|w| w.0).collect()).unwrap();
        let given = Given { coordinates: &[0, 1, 2, 3], values: &points, samples: SAMPLES, scores: false };
        for level in Level::available() {
            let found = evaluate(&tape, level, Key::default(), given).unwrap();
            for (found, wanted) in found.iter().zip(wanted.iter().flat_map(|w| &w.1)) {
                prop_assert!(found == wanted || (found.is_nan() && wanted.is_nan()), "{found} {wanted}");
            }
        }
    }

    #[test]
    fn a_malformed_graph_is_refused_or_runs(
        steps in prop::collection::vec((0..5, prop::collection::vec(0..6usize, 0..4)), 0..8),
        outputs in prop::collection::vec(0..8usize, 0..3),
    ) {
        let operation = |choice| match choice {
            0 => Operation::Const(1.0),
            1 => Operation::Draw(Kind::Normal, 3),
            2 => Operation::Item(1),
            3 => Operation::MatMul(Arc::new(Matrix::new(2, 1, &[1.0, 2.0]).unwrap())),
            _ => Operation::Apply(Op::named("add").unwrap()),
        };
        let nodes = steps.iter().map(|(choice, args)| node(operation(*choice), args)).collect();
        let rows = outputs.len();
        match Tape::compile(nodes, outputs) {
            Ok(tape) => {
                let given = Given { coordinates: &[], values: &[], samples: 3, scores: false };
                let found = evaluate(&tape, Level::best(), Key::default(), given).unwrap();
                prop_assert_eq!(found.len(), 3 * rows);
            }
            Err(error) => prop_assert!(matches!(error, Error::Invalid(_))),
        }
    }
}

#[test]
fn array_code_runs_in_a_few_registers() {
    // Both means of exp(cumsum(z)), built a whole array at a time.
    const STEPS: usize = 500;
    let draw = |k| node(Operation::Draw(Kind::Normal, k as u64), &[]);
    let mut nodes: Vec<_> = (0..STEPS).map(draw).collect();
    let running_sum = |nodes: &mut Vec<Node>, terms: &[usize]| {
        let mut sums = vec![terms[0]];
        for &term in &terms[1..] {
            nodes.push(apply("add", &[sums[sums.len() - 1], term]));
            sums.push(nodes.len() - 1);
        }
        sums
    };
    let logs = running_sum(&mut nodes, &(0..STEPS).collect::<Vec<_>>());
    let prices: Vec<_> = (nodes.len()..nodes.len() + STEPS).collect();
    nodes.extend(logs.iter().map(|&log| apply("exp", &[log])));
    let outputs = [&prices, &logs].map(|terms| running_sum(&mut nodes, terms)[STEPS - 1]);
    assert!(Tape::compile(nodes, outputs.to_vec()).unwrap().registers() <= 8);
}
