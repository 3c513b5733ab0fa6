//! Constraints and indexes. Unnamed ones get the names that PostgreSQL gives.

use super::{Declared, TableDecl, TableNo, malformed, name_in};
use crate::mistake::{Checked, Mistake, Span, refuse};
use crate::schema::Reaction;
use crate::syntax::{Name, Phrase, unqualified};

/// PostgreSQL cuts a name to this many bytes.
const NAME_BYTES: usize = 63;

#[derive(Clone, Debug)]
pub struct ConstraintDecl {
    pub name: String,
    /// What MariaDB calls it, if the statement gave no name.
    pub other_name: Option<String>,
    pub rule: Rule,
    pub timing: Timing,
    pub span: Span,
    pub is_trusted: bool,
}

#[derive(Clone, Debug)]
pub enum Rule {
    Primary(Vec<Phrase>),
    Unique {
        parts: Vec<Phrase>,
        only_if: Option<Phrase>,
        equates_nulls: bool,
    },
    Index(Vec<Phrase>),
    Check(Phrase),
    Foreign(ForeignKeyDecl),
    /// Each part is an expression, `with` and an operator.
    Exclusion {
        parts: Vec<Phrase>,
        only_if: Option<Phrase>,
    },
}

#[derive(Clone, Debug)]
pub struct ForeignKeyDecl {
    pub columns: Vec<Name>,
    pub parent: Name,
    /// Empty for the primary key.
    pub parent_columns: Vec<Name>,
    /// What it does on a delete and on an update. `None` is `set default`.
    pub reactions: [Option<Reaction>; 2],
    pub has_no_action: [bool; 2],
    pub matches_fully: bool,
    /// False after `not valid`: rows that were there before may have no parent.
    pub is_validated: bool,
}

/// When a constraint is checked.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Timing {
    Immediate,
    /// At the end of the statement.
    Deferrable,
    /// At the commit.
    Deferred,
}

impl ConstraintDecl {
    /// Whether an item of `create table` is a constraint. A column may be called `key` or `exclude`.
    pub(super) fn starts(item: &Phrase) -> bool {
        if !item.starts_with_any(&["key", "index", "fulltext", "spatial", "exclude", "check"]) {
            return item.starts_with_any(&["constraint", "primary key", "unique", "foreign key"]);
        }
        let mut words = item.clone();
        words.take_one();
        words.take_any(&["key", "index"]);
        words.take("if not exists");
        let list = words.take_group().or_else(|| words.take_name().and_then(|_| words.take_group()));
        item.has("using")
            || list.is_some_and(|list| list.names().next().is_some() || item.starts_with("check"))
    }
}

impl Rule {
    /// The parts of it that name columns, but for those of a foreign key.
    pub(super) fn phrases(&mut self) -> Vec<&mut Phrase> {
        match self {
            Rule::Primary(parts) | Rule::Index(parts) => parts.iter_mut().collect(),
            Rule::Unique { parts, only_if, .. } | Rule::Exclusion { parts, only_if } => {
                parts.iter_mut().chain(only_if).collect()
            }
            Rule::Check(condition) => vec![condition],
            Rule::Foreign(_) => Vec::new(),
        }
    }

    /// The columns of `table` that it is about, in the order in which it names them.
    pub fn columns(&self, table: &TableDecl) -> Vec<String> {
        let names: Vec<String> = match self {
            Rule::Foreign(key) => key.columns.iter().map(|name| name.text.clone()).collect(),
            other => other.clone().phrases().into_iter().flat_map(|phrase| phrase.names()).collect(),
        };
        let mut columns = Vec::new();
        for name in names {
            if !columns.contains(&name) && table.columns.iter().any(|column| column.name.text == name) {
                columns.push(name);
            }
        }
        columns
    }
}

pub(super) fn take_null_treatment(words: &mut Phrase) -> bool {
    words.take_any(&["nulls not distinct", "nulls distinct"]) == Some("nulls not distinct")
}

pub(super) fn take_timing(words: &mut Phrase) -> Checked<Timing> {
    let (mut timing, span) = (Timing::Immediate, words.span());
    let others = ["not deferrable", "initially immediate", "not valid", "no inherit", "enforced"];
    while let Some(said) = words
        .take_any(&["deferrable", "initially deferred", "not enforced"])
        .or_else(|| words.take_any(&others))
    {
        refuse(&span, &[(said == "not enforced", "a constraint that is not enforced")])?;
        timing = timing.max(match said {
            "deferrable" => Timing::Deferrable,
            "initially deferred" => Timing::Deferred,
            _ => Timing::Immediate,
        });
    }
    Ok(timing)
}

impl Declared {
    pub(super) fn add_constraint(
        &mut self,
        table: TableNo,
        mut words: Phrase,
        statement: &Phrase,
    ) -> Checked<()> {
        const KINDS: [&str; 9] = [
            "primary key",
            "unique",
            "foreign key",
            "check",
            "exclude",
            "key",
            "index",
            "fulltext",
            "spatial",
        ];
        let span = words.span();
        let is_named = words.take("constraint") && !words.starts_with_any(&KINDS[..4]);
        words.take("if not exists");
        let label = is_named.then(|| words.take_name()).flatten();
        if words.take("not null") {
            let at = self.table(table).column_at(&name_in(&mut words, statement)?)?;
            self.table_mut(table).columns[at].not_null = true;
            return Ok(());
        }
        let kind = words.take_any(&KINDS).ok_or_else(|| malformed(&words, "a constraint", statement))?;
        if words.take("using index") {
            return self.adopt_index(table, label, kind == "primary key", words, statement);
        }
        words.take_any(&["key", "index"]);
        words.take("if not exists");
        let equates_nulls = take_null_treatment(&mut words);
        let label = label.or(if words.starts_with("using") { None } else { words.take_name() });
        words.take("using").then(|| words.take_name());
        let list = words.take_group().ok_or_else(|| malformed(&words, "`(`", statement))?;
        let rule = match kind {
            "primary key" => Rule::Primary(list.items()),
            "unique" => Rule::Unique { parts: list.items(), only_if: None, equates_nulls },
            "key" | "index" => Rule::Index(list.items()),
            "check" => Rule::Check(list),
            "exclude" => Rule::Exclusion {
                parts: list.items(),
                only_if: words.after("where").and_then(|mut it| it.take_group()),
            },
            "foreign key" => {
                let columns = list.items().iter_mut().filter_map(Phrase::take_name).collect();
                Rule::Foreign(self.references(columns, &mut words, statement)?)
            }
            _ => Rule::Index(Vec::new()),
        };
        // What else may follow is about how the index is stored.
        if words.starts_with_any(&[
            "using",
            "with",
            "include",
            "where",
            "comment",
            "key_block_size",
            "ignored",
        ]) {
            words.take_until(&["deferrable", "not deferrable", "initially"]);
        }
        let timing = take_timing(&mut words)?;
        if !words.is_empty() {
            return Err(malformed(&words, "`,` or `)`", statement));
        }
        self.add_rule(table, label, rule, timing, span)
    }

    /// `primary key using index i`, or the same with `unique`.
    fn adopt_index(
        &mut self,
        table: TableNo,
        label: Option<Name>,
        is_primary: bool,
        mut words: Phrase,
        statement: &Phrase,
    ) -> Checked<()> {
        let at = self.table(table).constraint_at(&name_in(&mut words, statement)?)?;
        let index = &mut self.table_mut(table).constraints[at];
        if let (Rule::Unique { parts, .. }, true) = (&index.rule, is_primary) {
            index.rule = Rule::Primary(parts.clone());
        }
        label.into_iter().for_each(|label| index.name = label.text);
        take_timing(&mut words).map(|timing| index.timing = timing)
    }

    pub(super) fn references(
        &self,
        columns: Vec<Name>,
        words: &mut Phrase,
        statement: &Phrase,
    ) -> Checked<ForeignKeyDecl> {
        if !words.take("references") {
            return Err(malformed(words, "`references`", statement));
        }
        let mut parent = name_in(words, statement)?;
        parent.text = self
            .find(&parent.text)
            .map_or_else(|| self.placed(&parent.text), |it| self.table(it).name.text.clone());
        let (parent_columns, reactions) =
            (words.take_names().unwrap_or_default(), [Some(Reaction::Refuse); 2]);
        let mut key = ForeignKeyDecl {
            columns,
            parent,
            parent_columns,
            reactions,
            has_no_action: [true; 2],
            matches_fully: false,
            is_validated: !words.has("not valid"),
        };
        while let Some(said) = words.take_any(&["on delete", "on update", "match full", "match simple"]) {
            key.matches_fully |= said == "match full";
            if said.starts_with("on") {
                let action = words.take_any(&["cascade", "set null", "set default", "restrict", "no action"]);
                key.has_no_action[usize::from(said == "on update")] = action == Some("no action");
                key.reactions[usize::from(said == "on update")] = match action {
                    Some("cascade") => Some(Reaction::Cascade),
                    Some("set null") => words.take_group().is_none().then_some(Reaction::SetNull),
                    Some("set default") => None,
                    Some(_) => Some(Reaction::Refuse),
                    None => {
                        return Err(malformed(
                            words,
                            "`cascade`, `set null`, `restrict` or `no action`",
                            statement,
                        ));
                    }
                };
            }
        }
        Ok(key)
    }

    pub(super) fn create_index(
        &mut self,
        mut words: Phrase,
        is_unique: bool,
        statement: &Phrase,
    ) -> Checked<()> {
        words.take("concurrently");
        words.take("if not exists");
        let label = words.take_until(&["on"]).take_path().map(Name::last_part);
        words.take_any(&["on only", "on"]);
        let Some(table) = self.subject(&name_in(&mut words, statement)?, false)? else { return Ok(()) };
        let method = words.take("using").then(|| words.take_name()).flatten();
        let parts = words.take_group().ok_or_else(|| malformed(&words, "`(`", statement))?.items();
        let rule = match method {
            _ if is_unique => Rule::Unique {
                parts,
                only_if: words.after("where"),
                equates_nulls: words.has("nulls not distinct"),
            },
            // Engines know B-trees only.
            Some(method) if method.text != "btree" => Rule::Index(Vec::new()),
            _ => Rule::Index(parts),
        };
        let result = self.add_rule(table, label, rule, Timing::Immediate, statement.span());
        self.contain(table, result)
    }

    pub(super) fn add_rule(
        &mut self,
        table: TableNo,
        label: Option<Name>,
        rule: Rule,
        timing: Timing,
        span: Span,
    ) -> Checked<()> {
        let is_trusted = self.is_trusted;
        let table = self.table_mut(table);
        let is_alike =
            |known: &&ConstraintDecl| std::mem::discriminant(&known.rule) == std::mem::discriminant(&rule);
        let alike: Vec<&ConstraintDecl> = table.constraints.iter().filter(is_alike).collect();
        // A server accepts a name twice only after `if not exists`, or a test to that effect.
        if is_trusted
            && label.as_ref().is_some_and(|label| alike.iter().any(|known| known.name == label.text))
        {
            return Ok(());
        }
        let (columns, own) = (rule.columns(table), unqualified(&table.name.text));
        let (named, suffix, other_name) = match rule {
            Rule::Primary(_) if !alike.is_empty() => {
                let hint = "for a key of several columns write `primary key (a, b)`";
                return Err(Mistake::new(span, format!("`{}` has two primary keys", table.name.text), hint));
            }
            Rule::Primary(_) => (&[][..], "pkey", Some("primary".to_owned())),
            Rule::Unique { .. } => (&columns[..], "key", columns.first().cloned()),
            Rule::Index(_) => (&columns[..], "idx", columns.first().cloned()),
            Rule::Check(_) => (if columns.len() == 1 { &columns[..] } else { &[] }, "check", None),
            Rule::Foreign(_) => (&columns[..], "fkey", Some(format!("{own}_ibfk_{}", alike.len() + 1))),
            Rule::Exclusion { .. } => (&columns[..], "excl", None),
        };
        let other_name = other_name.filter(|_| label.is_none() || suffix == "pkey");
        let name = label.map_or_else(|| table.unused_name(&named.join("_"), suffix), |label| label.text);
        table.constraints.push(ConstraintDecl { name, other_name, rule, timing, span, is_trusted });
        Ok(())
    }

    /// Changes the foreign keys that point at `parent`, and drops those for which `edit` returns false.
    pub(super) fn edit_keys_to(
        &mut self,
        parent: TableNo,
        mut edit: impl FnMut(&mut ForeignKeyDecl) -> bool,
    ) {
        let name = self.table(parent).name.text.clone();
        self.changed.push(parent);
        for table in &mut self.tables {
            table.constraints.retain_mut(|it| match &mut it.rule {
                Rule::Foreign(key) if key.parent.text == name => edit(key),
                _ => true,
            });
        }
    }
}

impl TableDecl {
    pub(super) fn find_constraint(&self, name: &str) -> Option<usize> {
        let is_same = |known: &str| known.bytes().take(NAME_BYTES).eq(name.bytes().take(NAME_BYTES));
        let by_name = self.constraints.iter().position(|it| is_same(&it.name));
        by_name.or_else(|| self.constraints.iter().position(|it| it.other_name.as_deref() == Some(name)))
    }

    pub(super) fn constraint_at(&self, name: &Name) -> Checked<usize> {
        let known = self.constraints.iter().map(|it| it.name.as_str());
        self.find_constraint(&name.text)
            .ok_or_else(|| Mistake::unknown(name.span.clone(), "constraint", &name.text, known))
    }

    fn unused_name(&self, columns: &str, suffix: &str) -> String {
        let numbered = |number: usize| {
            let suffix = if number == 0 { suffix.to_owned() } else { format!("{suffix}{number}") };
            let (mut table, mut columns) = (unqualified(&self.name.text).to_owned(), columns.to_owned());
            while table.len() + columns.len() + usize::from(!columns.is_empty()) + suffix.len() >= NAME_BYTES
            {
                if table.len() > columns.len() {
                    table.pop()
                } else {
                    columns.pop()
                };
            }
            if columns.is_empty() {
                format!("{table}_{suffix}")
            } else {
                format!("{table}_{columns}_{suffix}")
            }
        };
        (0..)
            .map(numbered)
            .find(|name| self.constraints.iter().all(|it| it.name != *name))
            .unwrap_or_default()
    }
}
