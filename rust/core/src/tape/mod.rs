//! Compiled models.
//!
//! A graph of [`Node`]s goes through a line of stages (check and fold, fuse, schedule, allocate
//! registers) and becomes a [`Tape`], whose every instruction is a vector loop over a block.

mod fuse;
mod graph;
mod lanes;
mod matrix;
mod ops;
mod registers;
mod schedule;
#[cfg(test)]
mod tests;

pub use graph::{External, MOST_NODES, Node, Operation};
pub(crate) use lanes::max;
pub use matrix::Matrix;
pub use ops::Op;

use crate::draws::{Draws, Slot};
use crate::error::ensure;
use crate::kernel::{Evaluator, Kernel, Profile};
use crate::rows::Rows;
use crate::streams::CHUNK;
use crate::{Error, Result};
use lanes::Arg;
use registers::{Code, Instruction, Operand, Wiring};
use schedule::Priority;

/// A program that computes a block of samples.
pub struct Tape {
    code: Code,
    profile: Profile,
}

/// One worker's memory for a tape.
pub struct Workspace {
    registers: Rows,
    spare: [Vec<f64>; 3],
}

impl Tape {
    /// Compiles the nodes that `outputs` need.
    pub fn compile(mut nodes: Vec<Node>, mut outputs: Vec<usize>) -> Result<Self> {
        graph::validate(&nodes, &outputs)?;
        graph::fold(&mut nodes, &mut outputs)?;
        fuse::fuse(&mut nodes, &outputs);
        let attempt = |priority| {
            registers::allocate(&nodes, &schedule::schedule(&nodes, &outputs, priority), &outputs)
        };
        let mut code = attempt(Priority::EarliestDraw);
        for priority in [Priority::Source, Priority::Deepest] {
            if code.registers > 16 {
                code = std::cmp::min_by_key(code, attempt(priority), |code| code.registers);
            }
        }
        let calls = code.instructions.iter().any(|step| matches!(step, Instruction::Call(..)));
        let profile = Profile {
            constants: outputs.iter().map(|&at| nodes[at].constant().is_some()).collect(),
            coordinates: code.coordinates.clone(),
            lanes: block_lanes(code.registers + outputs.len(), calls),
            cost: code.cost,
            serial: false,
        };
        Ok(Self { code, profile })
    }

    /// The count of values that are alive at once.
    pub fn registers(&self) -> usize {
        self.code.registers
    }

    /// Memory for blocks of up to `lanes` samples.
    pub fn workspace(&self, lanes: usize) -> Workspace {
        Workspace { registers: Rows::new(self.code.registers, lanes), spare: Default::default() }
    }

    /// Computes a block. `slots` stand for the coordinates of the profile, in their order.
    pub fn run(
        &self,
        workspace: &mut Workspace,
        draws: &mut Draws,
        slots: &[Slot],
        out: &mut Rows,
    ) -> Result<()> {
        let Workspace { registers, spare } = workspace;
        let level = draws.level();
        registers.set_lanes(out.lanes());
        for instruction in &self.code.instructions {
            match *instruction {
                Instruction::Draw { kind, draw, to } => {
                    draws.draw(slots[draw], kind, registers.row_mut(to));
                }
                Instruction::Scaled { draw, scale, to } => {
                    draws.draw_scaled(slots[draw], scale, registers.row_mut(to));
                }
                Instruction::Apply { body, args, to } => {
                    let (to, read) = registers.split(to);
                    body.run(level, fetch(args, read), spare, to);
                }
                Instruction::Finish { body, args, row } => {
                    let args = fetch(args, |register| registers.row(register));
                    body.run(level, args, spare, out.row_mut(row));
                }
                Instruction::Table { ref table, from, to } => {
                    let (to, read) = registers.split(to);
                    table.eval(level, read(from), to);
                }
                Instruction::MatMul(ref matrix, ref wiring) => {
                    matrix.multiply(level, wiring, registers, &mut spare[0]);
                }
                Instruction::Call(ref function, ref wiring) => {
                    call(function.as_ref(), wiring, registers)?;
                }
                Instruction::Output { from, row } => copy(from, registers, out.row_mut(row)),
            }
        }
        Ok(())
    }
}

impl Kernel for Tape {
    fn profile(&self) -> &Profile {
        &self.profile
    }

    fn evaluator(&self, draws: &mut Draws, lanes: usize) -> Evaluator<'_> {
        let slots: Vec<_> = self.code.coordinates.iter().map(|&id| draws.slot(id)).collect();
        let mut workspace = self.workspace(lanes);
        Box::new(move |draws, out| self.run(&mut workspace, draws, &slots, out))
    }
}

/// Wide blocks spread an instruction's fixed cost; narrow ones keep many rows in cache.
fn block_lanes(rows: usize, calls: bool) -> usize {
    match rows {
        _ if calls => (1 << ((1 << 23) / rows.max(1)).max(16).ilog2()).min(CHUNK as usize),
        0..=12 => 1024,
        13..=64 => 512,
        65..=256 => 256,
        257..=2048 => 128,
        2049..=32768 => 64,
        _ => 32,
    }
}

#[inline(always)]
fn fetch<'a>([a, b, c]: [Operand; 3], read: impl Fn(usize) -> &'a [f64]) -> [Arg<'a>; 3] {
    let arg = |operand| match operand {
        Operand::Register(register) => Arg::Lanes(read(register)),
        Operand::Const(value) => Arg::Const(value),
    };
    [arg(a), arg(b), arg(c)]
}

fn copy(from: Operand, registers: &Rows, to: &mut [f64]) {
    match from {
        Operand::Register(register) => to.copy_from_slice(registers.row(register)),
        Operand::Const(value) => to.fill(value),
    }
}

fn call(function: &dyn External, wiring: &Wiring, registers: &mut Rows) -> Result<()> {
    let lanes = registers.lanes();
    let mut inputs = vec![0.0; wiring.inputs.len() * lanes];
    for (to, &from) in inputs.chunks_exact_mut(lanes).zip(&wiring.inputs) {
        copy(from, registers, to);
    }
    let values = function.call(inputs, lanes).map_err(Error::Foreign)?;
    let expected = wiring.results.len() * lanes;
    ensure!(values.len() == expected, "a call gave {} values for {expected}", values.len());
    for (values, result) in values.chunks_exact(lanes).zip(&wiring.results) {
        if let Some(register) = *result {
            registers.row_mut(register).copy_from_slice(values);
        }
    }
    Ok(())
}
