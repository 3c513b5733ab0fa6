//! `alter table`.

use super::column::take_collation;
use super::constraint::take_timing;
use super::{ConstraintDecl, Declared, Rule, TableNo, malformed, name_in};
use crate::Dialect;
use crate::mistake::{Checked, refuse};
use crate::syntax::{Name, Phrase, TypeName, unqualified};

/// Changes to how a table is stored, or to who owns it.
const WITHOUT_EFFECT: [&str; 11] = [
    "owner to",
    "cluster on",
    "replica identity",
    "disable keys",
    "enable keys",
    "force row",
    "no force",
    "reset",
    "set",
    "detach partition",
    "alter index",
];

impl Declared {
    pub(super) fn alter_table(&mut self, mut words: Phrase, statement: &Phrase) -> Checked<()> {
        let may_be_missing = words.take("if exists");
        words.take("only");
        let name = name_in(&mut words, statement)?;
        // Older dumps say `alter table` to give a sequence its owner.
        if words.starts_with("owner to") {
            return Ok(());
        }
        let Some(table) = self.subject(&name, may_be_missing)? else {
            return self.alter("sequence", statement.after("table").unwrap_or(words), statement);
        };
        let result = words.items().into_iter().try_for_each(|action| self.action(table, action, statement));
        self.contain(table, result)
    }

    fn action(&mut self, table: TableNo, mut words: Phrase, statement: &Phrase) -> Checked<()> {
        let verbs = [
            "add",
            "drop",
            "alter constraint",
            "modify",
            "change",
            "rename",
            "set schema",
            "attach partition",
            "inherit",
            "convert to",
        ];
        match words.take_any(&verbs) {
            Some("add") => self.add(table, words, statement)?,
            Some("drop") => self.drop_part(table, words, statement)?,
            Some("alter constraint") => {
                let at = self.table(table).constraint_at(&name_in(&mut words, statement)?)?;
                self.table_mut(table).constraints[at].timing = take_timing(&mut words)?;
            }
            Some(verb @ ("modify" | "change")) => self.redefine(table, verb == "change", words, statement)?,
            Some("rename") => self.rename(table, words, statement)?,
            Some("set schema") => {
                let (schema, own) = (
                    name_in(&mut words, statement)?.text,
                    unqualified(&self.table(table).name.text).to_owned(),
                );
                self.rename_table(table, if schema == "public" { own } else { format!("{schema}.{own}") });
            }
            Some("attach partition") => {
                if let Some(partition) = self.find(&name_in(&mut words, statement)?.text) {
                    self.table_mut(partition).refuse_as("partition");
                }
            }
            Some("inherit") => {
                self.table_mut(table).refuse_as("inheriting table");
                self.refuse_parent(&mut words);
            }
            Some(_) => {
                self.table_mut(table).columns.iter_mut().for_each(|column| column.collation = None);
                self.table_options(table, words, statement)?;
            }
            None if words.take("validate constraint") => {
                let at = self.table(table).find_constraint(&name_in(&mut words, statement)?.text);
                if let Some(Rule::Foreign(key)) = at.map(|at| &mut self.table_mut(table).constraints[at].rule)
                {
                    key.is_validated = true;
                }
            }
            None if words.starts_with_any(&WITHOUT_EFFECT) => {}
            None if words.take("alter") => self.alter_column(table, words, statement)?,
            None if words.starts_with_any(&["enable", "disable"]) => self.table_mut(table).switch(words),
            None => {
                // A new default collation is for later columns only.
                let declared = self.table_mut(table);
                let collation = declared.collation.clone().unwrap_or_else(|| "default".to_owned());
                if words.has("collate") || words.has("charset") || words.has("character set") {
                    declared
                        .columns
                        .iter_mut()
                        .for_each(|column| _ = column.collation.get_or_insert(collation.clone()));
                }
                self.table_options(table, words, statement)?;
            }
        }
        Ok(())
    }

    fn add(&mut self, table: TableNo, mut words: Phrase, statement: &Phrase) -> Checked<()> {
        refuse(
            &words.span(),
            &[(
                words.starts_with_any(&["partition", "system versioning", "period for"]),
                "this form of `alter table`",
            )],
        )?;
        if !words.take("column") && ConstraintDecl::starts(&words) {
            return self.add_constraint(table, words, statement);
        }
        let may_exist = words.take("if not exists");
        for column in words.take_group().map_or_else(|| vec![words], Phrase::items) {
            let exists = |name: String| self.table(table).columns.iter().any(|known| known.name.text == name);
            if !(may_exist && column.names().next().is_some_and(exists)) {
                self.add_column(table, column, statement)?;
            }
        }
        Ok(())
    }

    fn drop_part(&mut self, table: TableNo, mut words: Phrase, statement: &Phrase) -> Checked<()> {
        if words.take("primary key") {
            self.table_mut(table).constraints.retain(|it| !matches!(it.rule, Rule::Primary(_)));
            return Ok(());
        }
        let mut after_kind = words.clone();
        let kind = after_kind
            .take_any(&["constraint", "foreign key", "check", "index", "key", "column"])
            .filter(|_| !after_kind.is_empty());
        let mut words = if kind.is_some() { after_kind } else { words };
        let (may_be_missing, name) = (words.take("if exists"), name_in(&mut words, statement)?);
        let declared = self.table_mut(table);
        let result = match kind {
            None | Some("column") => declared.column_at(&name).map(|at| self.drop_column(table, at)),
            Some(kind) => {
                // In MariaDB a foreign key and its index can have one name.
                let is_other = |it: &mut ConstraintDecl| {
                    kind != "constraint" && matches!(it.rule, Rule::Foreign(_)) != (kind == "foreign key")
                };
                let others: Vec<ConstraintDecl> = declared.constraints.extract_if(.., is_other).collect();
                let is_index_of_key = others.iter().any(|it| it.name == name.text);
                let found = declared.constraint_at(&name).map(|at| drop(declared.constraints.remove(at)));
                declared.constraints.extend(others);
                if is_index_of_key { Ok(()) } else { found }
            }
        };
        if may_be_missing { Ok(()) } else { result }
    }

    /// PostgreSQL drops all that mentions the column. MariaDB takes it out of its indexes.
    fn drop_column(&mut self, table: TableNo, at: usize) {
        let is_mariadb = self.dialect == Dialect::MariaDb;
        let declared = self.table_mut(table);
        let name = declared.columns.remove(at).name.text;
        declared.constraints.retain_mut(|constraint| match &mut constraint.rule {
            Rule::Index(parts) | Rule::Unique { parts, .. } if is_mariadb => {
                parts.retain(|part| !part.mentions(&name));
                !parts.is_empty()
            }
            Rule::Foreign(key) => key.columns.iter().all(|column| column.text != name),
            other => !other.phrases().iter().any(|phrase| phrase.mentions(&name)),
        });
        self.edit_keys_to(table, |key| key.parent_columns.iter().all(|column| column.text != name));
    }

    fn alter_column(&mut self, table: TableNo, mut words: Phrase, statement: &Phrase) -> Checked<()> {
        words.take("column");
        let at = self.table(table).column_at(&name_in(&mut words, statement)?)?;
        let mut column = self.table(table).columns[at].clone();
        let actions = [
            "set default",
            "drop default",
            "set not null",
            "drop not null",
            "set data type",
            "type",
            "add",
            "drop identity",
            "drop expression",
            "restart",
            "set",
            "reset",
        ];
        match words.take_any(&actions).ok_or_else(|| malformed(&words, "what to change", statement))? {
            "set default" => (column.default, column.counter, column.sequence) = (Some(words), None, None),
            "drop default" if self.dialect == Dialect::MariaDb => column.default = None,
            "drop default" | "drop identity" => {
                (column.default, column.counter, column.sequence) = (None, None, None)
            }
            said @ ("set not null" | "drop not null") => column.not_null = said == "set not null",
            "set data type" | "type" => {
                column.ty =
                    TypeName::take(&mut words).ok_or_else(|| malformed(&words, "a type", statement))?;
                column.collation = take_collation(&mut words);
                let converts_rows =
                    self.table(table).has_rows && words.take("using") && !words.is_only_casts();
                refuse(&statement.span(), &[(converts_rows, "converting the rows of a table with `using`")])?;
            }
            "add" => self.generated(&mut column, &mut words, statement)?,
            "drop expression" => column.computed = None,
            "restart" => {
                column.counter = column
                    .counter
                    .map(|_| words.literal().and_then(|it| it.parse().ok()).unwrap_or(1i64).saturating_sub(1))
            }
            _ => refuse(
                &statement.span(),
                &[(words.starts_with_any(&["increment", "expression"]), "this form of `alter table`")],
            )?,
        }
        self.table_mut(table).columns[at] = column;
        Ok(())
    }

    /// MariaDB's `modify`, and its `change`, which `renames` too.
    fn redefine(
        &mut self,
        table: TableNo,
        renames: bool,
        mut words: Phrase,
        statement: &Phrase,
    ) -> Checked<()> {
        words.take("column");
        let may_be_missing = words.take("if exists");
        let old =
            if renames { name_in(&mut words, statement)? } else { name_in(&mut words.clone(), statement)? };
        let at = match self.table(table).column_at(&old) {
            Err(_) if may_be_missing => return Ok(()),
            found => found?,
        };
        let mut definition = self.definition(words, statement)?;
        self.rename_column(table, at, &definition.column.name);
        let old = self.table_mut(table).columns.remove(at);
        (definition.column.identity, definition.column.first_default) = (old.identity, old.first_default);
        self.put_column(table, at, definition)
    }

    fn rename(&mut self, table: TableNo, mut words: Phrase, statement: &Phrase) -> Checked<()> {
        let is_of_table = words.take_any(&["to", "as"]).is_some() || !words.has("to");
        let kind = if is_of_table { None } else { words.take_any(&["column", "constraint", "index", "key"]) };
        let old = name_in(&mut words, statement)?;
        if is_of_table {
            let schema = self.table(table).name.text.split_once('.').filter(|_| !old.text.contains('.'));
            self.rename_table(
                table,
                schema.map_or(old.text.clone(), |(schema, _)| format!("{schema}.{}", old.text)),
            );
            return Ok(());
        }
        words.take("to");
        let new = name_in(&mut words, statement)?;
        match kind {
            None | Some("column") => {
                self.table(table).column_at(&old).map(|at| self.rename_column(table, at, &new))
            }
            _ => self
                .table(table)
                .constraint_at(&old)
                .map(|at| self.table_mut(table).constraints[at].name = new.text),
        }
    }

    /// MariaDB's `rename table a to b, c to d`.
    pub(super) fn rename_tables(&mut self, words: Phrase, statement: &Phrase) -> Checked<()> {
        for mut pair in words.items() {
            let may_be_missing = pair.take("if exists");
            if let Some(table) = self.subject(&name_in(&mut pair, statement)?, may_be_missing)? {
                self.rename(table, pair, statement)?;
            }
        }
        Ok(())
    }

    fn rename_table(&mut self, table: TableNo, new: String) {
        self.edit_keys_to(table, |key| {
            key.parent.text.clone_from(&new);
            true
        });
        let old = std::mem::replace(&mut self.table_mut(table).name.text, new.clone());
        self.by_name.remove(&old);
        self.by_name.insert(new, table);
    }

    fn rename_column(&mut self, table: TableNo, at: usize, new: &Name) {
        let declared = self.table_mut(table);
        let old = std::mem::replace(&mut declared.columns[at].name, new.clone()).text;
        let rename = |names: &mut Vec<Name>| {
            names.iter_mut().filter(|it| it.text == old).for_each(|it| *it = new.clone())
        };
        declared
            .columns
            .iter_mut()
            .flat_map(|column| &mut column.computed)
            .for_each(|it| it.rename(&old, &new.text));
        declared.hooks.iter_mut().for_each(|hook| hook.events.rename(&old, &new.text));
        for constraint in &mut declared.constraints {
            constraint.rule.phrases().into_iter().for_each(|phrase| phrase.rename(&old, &new.text));
            if let Rule::Foreign(key) = &mut constraint.rule {
                rename(&mut key.columns);
            }
        }
        self.edit_keys_to(table, |key| {
            rename(&mut key.parent_columns);
            true
        });
    }
}

impl super::TableDecl {
    /// `enable` or `disable`, of row security, a trigger or a rule.
    fn switch(&mut self, mut words: Phrase) {
        let is_on = words
            .take_any(&["enable replica", "disable", "enable always", "enable"])
            .is_some_and(|it| it == "enable" || it == "enable always");
        match (words.take_any(&["trigger", "rule"]), words.take_name()) {
            (Some(kind), Some(name)) => {
                let is_meant = |hook: &&mut super::Hook| {
                    hook.kind == kind && ["all", "user", &hook.name.text].contains(&name.text.as_str())
                };
                self.hooks.iter_mut().filter(is_meant).for_each(|hook| hook.is_enabled = is_on);
                if name.text == "all" {
                    self.ignores_foreign_keys = !is_on;
                }
            }
            _ => self.has_row_security = is_on,
        }
    }
}
