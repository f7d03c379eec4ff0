//! The third stage: an order of evaluation that keeps few values alive, so a block stays in cache.
//!
//! Array code such as `exp(cumsum(z)).mean()` arrives a whole array at a time. Computing each node
//! only when it is needed, and finishing off a value as soon as possible, turns it into a loop.

use super::graph::{Node, Operation, count_uses};

/// Which operand of a node to compute first. No one rule suits all models.
#[derive(Clone, Copy)]
pub(super) enum Priority {
    /// The one whose last draw is earliest: it follows a model's time.
    EarliestDraw,
    /// The one that the model computed first.
    Source,
    /// The one at the end of the longest chain.
    Deepest,
}

fn ranks(nodes: &[Node], priority: Priority) -> Vec<(usize, isize)> {
    let mut ranks: Vec<(usize, isize)> = Vec::with_capacity(nodes.len());
    for (at, node) in nodes.iter().enumerate() {
        let own = if node.operation.coordinate().is_some() { at } else { 0 };
        let time = match priority {
            Priority::EarliestDraw => node.args.iter().map(|&a| ranks[a].0).fold(own, usize::max),
            Priority::Source => at,
            Priority::Deepest => 0,
        };
        ranks.push((time, node.args.iter().map(|&a| ranks[a].1 - 1).min().unwrap_or(0)));
    }
    ranks
}

struct Scheduler<'a> {
    nodes: &'a [Node],
    /// The live nodes that read each node, once for each operand.
    readers: Vec<Vec<usize>>,
    /// For each node, its readers that have not run.
    unread: Vec<usize>,
    /// For each node, its operands that have not run.
    missing: Vec<usize>,
    done: Vec<bool>,
    order: Vec<usize>,
}

impl Scheduler<'_> {
    /// Whether a node can run now without raising the count of live values.
    fn is_free(&self, at: usize) -> bool {
        let node = &self.nodes[at];
        let ends = |&arg: &usize| {
            let reads = node.args.iter().filter(|&&other| other == arg).count();
            self.nodes[arg].constant().is_none() && self.unread[arg] == reads
        };
        !self.done[at]
            && self.missing[at] == 0
            && node.operation.results().is_none()
            && (matches!(node.operation, Operation::Item(_))
                || self.readers[at].is_empty()
                || node.args.iter().any(ends))
    }

    /// Runs a node, and then all that has become free.
    fn run(&mut self, first: usize) {
        let mut candidates = vec![first];
        while let Some(at) = candidates.pop() {
            if self.done[at] || (at != first && !self.is_free(at)) {
                continue;
            }
            self.done[at] = true;
            self.order.push(at);
            for &reader in self.readers[at].iter().rev() {
                self.missing[reader] -= 1;
                candidates.push(reader);
            }
            for &arg in self.nodes[at].args.iter().filter(|&&a| self.nodes[a].constant().is_none())
            {
                self.unread[arg] -= 1;
                if (1..=2).contains(&self.unread[arg]) {
                    candidates.extend(&self.readers[arg]);
                }
            }
        }
    }
}

/// The nodes that the outputs need, constants apart, each after its operands.
pub(super) fn schedule(nodes: &[Node], outputs: &[usize], priority: Priority) -> Vec<usize> {
    let uses = count_uses(nodes, outputs);
    let done: Vec<_> = nodes.iter().map(|node| node.constant().is_some()).collect();
    let mut readers = vec![Vec::new(); nodes.len()];
    let mut missing = vec![0; nodes.len()];
    for at in (0..nodes.len()).filter(|&at| uses[at] > 0) {
        for &arg in nodes[at].args.iter().filter(|&&arg| !done[arg]) {
            readers[arg].push(at);
            missing[at] += 1;
        }
    }
    let unread = readers.iter().map(Vec::len).collect();
    let mut scheduler = Scheduler { nodes, readers, unread, missing, done, order: Vec::new() };
    let ranks = ranks(nodes, priority);
    // An explicit stack, since a chain may be millions of nodes long.
    let mut stack: Vec<_> = outputs.iter().rev().copied().collect();
    while let Some(&at) = stack.last() {
        if scheduler.done[at] || scheduler.missing[at] == 0 {
            stack.pop();
            scheduler.run(at);
        } else {
            let start = stack.len();
            stack.extend(nodes[at].args.iter().filter(|&&arg| !scheduler.done[arg]));
            stack[start..].sort_by_key(|&arg| std::cmp::Reverse(ranks[arg]));
        }
    }
    scheduler.order
}
