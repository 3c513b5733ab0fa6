//! Flattening programs to [`Code`].

use std::sync::Arc;

use txplore_engine::{Access, Lookahead, TxnId, TxnOptions, Value};

use super::ClientId;
use super::code::{
    ClientCode, Code, Declared, Guard, Handler, Instruction, Pc, Plan, PlanId, Pool, WorkloadError, at_most,
};
use crate::log::WRITES_PER_ATTEMPT;
use crate::{Catch, Client, Item, Statement};

/// The sum over `items` and all inside them.
fn sum_in(items: &[Item], count: impl Fn(&Item) -> usize) -> usize {
    let mut sum = 0;
    Item::visit(items, &mut |item| sum += count(item));
    sum
}

fn any_in(items: &[Item], test: impl Fn(&Item) -> bool) -> bool {
    sum_in(items, |item| test(item).into()) > 0
}

fn statements_in(items: &[Item]) -> Vec<&dyn Statement> {
    let mut statements = Vec::with_capacity(items.len());
    Item::visit(items, &mut |item| {
        if let Item::Statement(statement) = item {
            statements.push(statement.as_ref());
        }
    });
    statements
}

fn needs_pool(client: &Client) -> bool {
    any_in(&client.program, |it| matches!(it, Item::Loop { .. } | Item::Try { .. } | Item::Afterwards(_)))
}

/// How many transactions stand in `items`, a statement on its own being one.
fn transactions_in(items: &[Item]) -> usize {
    let count = |item: &Item| match item {
        Item::Transaction { .. } | Item::Statement(_) => 1,
        Item::If { then, otherwise, .. } => transactions_in(then) + transactions_in(otherwise),
        Item::Loop { body, .. } | Item::Try { body, .. } => transactions_in(body),
        _ => 0,
    };
    items.iter().map(count).sum()
}

/// The most transactions that a client with a pool can run. After an abort each statement may be one.
fn most_transactions(client: &Client) -> usize {
    let count = |item: &Item| match item {
        Item::Loop { .. } => TxnId::LIMIT,
        Item::Transaction { .. } | Item::Statement(_) | Item::Savepoint(_) | Item::Try { .. } => 1,
        _ => 0,
    };
    sum_in(&client.program, count)
}

impl Code {
    pub fn compile(clients: &[Client], lookahead: Lookahead) -> Result<Code, WorkloadError> {
        at_most(clients.len(), TxnId::LIMIT, "clients")?;
        let pooled: Vec<bool> = clients.iter().map(needs_pool).collect();
        let share = || {
            let others = clients.iter().zip(&pooled).filter(|(_, is_pooled)| !**is_pooled);
            let fixed: usize = others.map(|(client, _)| transactions_in(&client.program)).sum();
            TxnId::LIMIT.saturating_sub(fixed) / pooled.iter().filter(|&&it| it).count()
        };
        let mut code = Code::empty();
        for (index, client) in clients.iter().enumerate() {
            let (entry, first_txn, first_variable) = (code.here(), code.owners.len(), code.variables.len());
            let id = ClientId(index as u8);
            let pool = pooled[index].then(|| {
                code.owners.resize(first_txn + share().min(most_transactions(client)).max(1), id);
                let ids = first_txn as u8..code.owners.len() as u8;
                Pool { client: id, ids, outermost: Vec::new(), handlers: Vec::new() }
            });
            at_most(code.owners.len(), TxnId::LIMIT, "transactions")?;
            let mut compiler = Compiler {
                code: &mut code,
                client,
                id,
                constants: constants_of(client),
                lookahead,
                pool,
                depth: 0,
                ends: None,
                exits: Vec::new(),
                footprint: Vec::new(),
            };
            compiler.items(&client.program, false)?;
            let pool = compiler.pool;
            code.pools.extend(pool);
            code.push(Instruction::Jump(Pc::END));
            code.variables.extend(&client.variables);
            let variables = first_variable..code.variables.len();
            code.clients.push(ClientCode { name: client.name.clone(), entry, variables });
            let is_alone = code.owners.len() - first_txn == 1 || transactions_in(&client.program) == 1;
            code.txn_names.extend((1..=code.owners.len() - first_txn).map(|number| match number {
                1 if is_alone => client.name.clone(),
                _ => format!("{}#{number}", client.name),
            }));
        }
        Ok(code)
    }
}

/// The value of each variable that nothing assigns.
fn constants_of(client: &Client) -> Vec<Option<Value>> {
    let assigns = |item: &Item, at: usize| match item {
        Item::Statement(statement) => statement.assigns(at),
        Item::Assign(assignment) => assignment.assigns(at),
        Item::Loop { turns, .. } => *turns == at,
        _ => false,
    };
    let is_constant = |at| !any_in(&client.program, |item| assigns(item, at));
    client.variables.iter().enumerate().map(|(at, &value)| is_constant(at).then_some(value)).collect()
}

struct Compiler<'a> {
    code: &'a mut Code,
    client: &'a Client,
    id: ClientId,
    constants: Vec<Option<Value>>,
    lookahead: Lookahead,
    pool: Option<Pool>,
    /// How many transactions, loops and tries are around this place.
    depth: usize,
    /// With a pool: the jumps to the end of the transaction around this place, if there is one.
    ends: Option<Vec<Pc>>,
    /// For each loop around this place, the jumps to its end.
    exits: Vec<Vec<Pc>>,
    /// A buffer.
    footprint: Vec<Access>,
}

impl Compiler<'_> {
    /// An instruction that [`put`](Self::put) fills in later.
    fn reserve(&mut self) -> Pc {
        self.code.push(Instruction::End)
    }

    fn put(&mut self, pc: Pc, instruction: Instruction) {
        self.code.instructions[pc.0 as usize] = instruction;
    }

    fn land(&mut self, jumps: Vec<Pc>) {
        jumps.into_iter().for_each(|jump| self.put(jump, Instruction::Jump(self.code.here())));
    }

    fn push_if(&mut self, guard: Guard, instruction: Instruction) {
        self.code.push(Instruction::Unless(guard, self.code.here().next().next()));
        self.code.push(instruction);
    }

    fn items(&mut self, items: &[Item], in_txn: bool) -> Result<(), WorkloadError> {
        for (at, item) in items.iter().enumerate() {
            let is_whole = matches!(item, Item::Transaction { .. } | Item::Loop { .. } | Item::Try { .. });
            let start = self.code.here();
            self.depth += usize::from(is_whole);
            self.item(item, in_txn)?;
            self.depth -= usize::from(is_whole);
            let Some(pool) = &mut self.pool else { continue };
            if self.depth == 0 && (is_whole || matches!(item, Item::Statement(_) | Item::Savepoint(_))) {
                pool.outermost.push(start.0..self.code.here().0);
            }
            let has_ended = matches!(item, Item::Commit | Item::Rollback | Item::Afterwards(_));
            if has_ended
                && !matches!(items.get(at + 1), Some(Item::Afterwards(_)))
                && let Some(ends) = &mut self.ends
            {
                ends.push(self.code.push(Instruction::End));
            }
        }
        Ok(())
    }

    fn item(&mut self, item: &Item, in_txn: bool) -> Result<(), WorkloadError> {
        let has_pool = self.pool.is_some();
        match item {
            Item::Transaction { .. } if in_txn => {
                return Err(WorkloadError::Nested(self.client.name.clone()));
            }
            Item::Commit if has_pool => self.push_if(Guard::InTransaction, Instruction::Commit),
            Item::Rollback if has_pool => self.push_if(Guard::InTransaction, Instruction::Rollback),
            Item::Statement(_) | Item::Savepoint(_) if has_pool => self.joining(on_its_own(), item)?,
            Item::Transaction { options, body } if has_pool => self.pooled_transaction(*options, body)?,
            Item::Commit | Item::Rollback | Item::Savepoint(_) if !in_txn => {
                return Err(WorkloadError::NoTransaction(self.client.name.clone()));
            }
            Item::Transaction { options, body } => self.transaction(*options, body)?,
            Item::Statement(_) if !in_txn => self.transaction(on_its_own(), std::slice::from_ref(item))?,
            Item::Statement(_) | Item::Savepoint(_) => self.request(item),
            Item::If { condition, then, otherwise } => {
                let branch = self.reserve();
                self.items(then, in_txn)?;
                let skip = self.reserve();
                self.items(otherwise, in_txn)?;
                let (condition, end) = (Arc::clone(condition), self.code.here());
                self.put(skip, Instruction::Jump(end));
                self.put(branch, Instruction::Branch { condition, otherwise: skip.next(), end });
            }
            Item::Assert { name, condition } => {
                let asserts = &mut self.code.asserts;
                let position = asserts.iter().position(|known| known == name).unwrap_or(asserts.len());
                if position == asserts.len() {
                    asserts.push(name.clone());
                }
                at_most(asserts.len(), u64::BITS as usize, "differently named asserts")?;
                self.code
                    .push(Instruction::Assert { name: position as u8, condition: Arc::clone(condition) });
            }
            Item::Assign(assignment) => drop(self.code.push(Instruction::Assign(Arc::clone(assignment)))),
            Item::Loop { turns, body } => self.repeat(*turns, body, in_txn)?,
            Item::Exit => {
                if let Some(exits) = self.exits.last_mut() {
                    exits.push(self.code.push(Instruction::End));
                }
            }
            Item::Try { body, catches, reopens } => self.attempt(body, catches, *reopens, in_txn)?,
            Item::Afterwards(body) => {
                let ends = self.ends.take();
                self.items(body, false)?;
                self.ends = ends;
            }
            Item::Line(line) => self.code.lines.push((self.code.here(), *line)),
            Item::Commit => drop(self.code.push(Instruction::Commit)),
            Item::Rollback => drop(self.code.push(Instruction::Rollback)),
        }
        Ok(())
    }

    fn request(&mut self, item: &Item) {
        match item {
            Item::Statement(statement) => {
                let pc = self.code.push(Instruction::Run(Arc::clone(statement)));
                statement.footprint(&self.constants, &mut self.footprint);
                self.code.footprints.extend(self.footprint.drain(..).map(|access| (pc, self.id, access)));
            }
            Item::Savepoint(command) => drop(self.code.push(Instruction::Savepoint(command.clone()))),
            _ => {}
        }
    }

    fn transaction(&mut self, options: TxnOptions, body: &[Item]) -> Result<(), WorkloadError> {
        let (txn, declared) = (TxnId(self.code.owners.len() as u8), self.declared(body)?);
        self.code.owners.push(self.id);
        at_most(self.code.owners.len(), TxnId::LIMIT, "transactions")?;
        let start = self.code.push(Instruction::Begin(PlanId(self.code.plans.len() as u16)));
        self.items(body, true)?;
        let end = self.code.push(Instruction::Commit).next();
        self.code.plans.push(Plan { txn, options, start, end, declared });
        Ok(())
    }

    fn declared(&self, body: &[Item]) -> Result<Declared, WorkloadError> {
        let statements = statements_in(body);
        at_most(statements.len(), usize::from(WRITES_PER_ATTEMPT) / 2, "statements in one transaction")?;
        Ok(Declared::new(&statements, &self.constants, self.lookahead))
    }

    fn open(&mut self, options: TxnOptions, declared: Declared) {
        let start = self.code.push(Instruction::Open(PlanId(self.code.plans.len() as u16)));
        self.code.plans.push(Plan { txn: TxnId(0), options, start, end: Pc::END, declared });
    }

    /// A request that joins the open transaction, or else is one of its own.
    fn joining(&mut self, options: TxnOptions, request: &Item) -> Result<(), WorkloadError> {
        self.open(options, self.declared(std::slice::from_ref(request))?);
        self.request(request);
        self.push_if(Guard::OnItsOwn, Instruction::Commit);
        Ok(())
    }

    fn pooled_transaction(&mut self, options: TxnOptions, body: &[Item]) -> Result<(), WorkloadError> {
        if options.autocommit {
            return body.iter().try_for_each(|item| match item {
                Item::Statement(_) => self.joining(options, item),
                _ => self.item(item, false),
            });
        }
        // An exit or an error can take a transaction out of its body, and it then goes on elsewhere.
        let (mut declared, inside) = (self.declared(body)?, self.depth > 1);
        if inside {
            declared = self.declared(&self.client.program)?;
        }
        if inside || any_in(body, |it| matches!(it, Item::Loop { .. })) {
            declared.statements = if self.lookahead.statements { u16::MAX } else { 0 };
        }
        self.push_if(Guard::BeginCommits, Instruction::Commit);
        self.open(options, declared);
        let outer = self.ends.replace(Vec::new());
        self.items(body, true)?;
        self.push_if(Guard::InTransaction, Instruction::Commit);
        let ends = std::mem::replace(&mut self.ends, outer);
        self.land(ends.unwrap_or_default());
        Ok(())
    }

    fn repeat(&mut self, turns: usize, body: &[Item], in_txn: bool) -> Result<(), WorkloadError> {
        let clear = self.exits.is_empty().then_some(Instruction::Clear(turns));
        self.code.instructions.extend(clear.clone());
        let (start, line) = (self.code.here(), self.code.lines.last().map(|&(_, line)| line));
        self.exits.push(Vec::new());
        self.items(body, in_txn)?;
        self.code.lines.extend(line.map(|line| (Pc(self.code.instructions.len() as u32), line)));
        self.code.push(Instruction::Repeat { turns, start });
        let exits = self.exits.pop();
        self.land(exits.unwrap_or_default());
        self.code.instructions.extend(clear);
        Ok(())
    }

    fn attempt(
        &mut self,
        body: &[Item],
        catches: &[Catch<Item>],
        reopens: bool,
        in_txn: bool,
    ) -> Result<(), WorkloadError> {
        let first = self.code.here();
        self.items(body, in_txn)?;
        let (guarded, mut ends) = (first.0..self.code.here().0, Vec::new());
        for Catch { errors, body } in catches {
            ends.push(self.reserve());
            let (guarded, errors, start) = (guarded.clone(), errors.clone(), self.code.here());
            if let Some(pool) = &mut self.pool {
                pool.handlers.push(Handler { guarded, errors, start, reopens });
            }
            self.items(body, in_txn)?;
        }
        self.land(ends);
        Ok(())
    }
}

fn on_its_own() -> TxnOptions {
    let mut options = TxnOptions::default();
    options.autocommit = true;
    options
}
