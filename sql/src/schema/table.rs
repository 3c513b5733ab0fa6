//! `create table` and `alter table`.

use sqlparser::ast::helpers::stmt_create_table::CreateTableBuilder;
use sqlparser::ast::{self, ColumnOption, DataType, SequenceOptions, TableConstraint};
use txplore_engine::{TableId, Value};

use super::{ColumnDef, Setup, TableDef, domain_of};
use crate::mistake::{Checked, Mistake, Span, refuse};
use crate::syntax::Name;
use crate::value::{Domain, Type};
use crate::{bind, limits};

impl Setup {
    pub(super) fn has_table(&self, name: &ast::ObjectName) -> bool {
        Name::of_table(name).is_ok_and(|name| self.schema.named(&name).is_ok())
    }

    pub(super) fn add_table(&mut self, name: String, span: &Span) -> Checked<&mut TableDef> {
        let at = self.schema.tables.len();
        if at == limits::TABLES {
            return Err(Mistake::past_limit(span.clone(), limits::TABLES, "tables and unique constraints"));
        }
        self.schema.tables.push(TableDef::new(TableId(at as u16), name));
        Ok(&mut self.schema.tables[at])
    }

    pub(super) fn table_mut(&mut self, table: TableId) -> &mut TableDef {
        &mut self.schema.tables[usize::from(table.0)]
    }

    pub(super) fn create_table(&mut self, create: &ast::CreateTable, span: &Span) -> Checked<()> {
        let name = Name::of_table(&create.name)?;
        refuse_extras(create, span)?;
        if self.has_table(&create.name) {
            let exists =
                Mistake::new(name.span, format!("table `{}` exists already", name.text), "create it once");
            return if create.if_not_exists { Ok(()) } else { Err(exists) };
        }
        if create.columns.len() > limits::COLUMNS {
            return Err(Mistake::past_limit(span.clone(), limits::COLUMNS, "columns"));
        }
        let table = self.add_table(name.text, span)?.id;
        let mut constraints = Vec::new();
        for column in &create.columns {
            let name = Name::of(&column.name);
            if self.schema.table(table).column(&name).is_ok() {
                return Err(Mistake::new(
                    name.span,
                    format!("column `{}` is declared twice", name.text),
                    "rename one",
                ));
            }
            let definition = self.column(column, &name, &mut constraints)?;
            self.table_mut(table).columns.push(definition);
        }
        constraints.extend(create.constraints.iter().cloned());
        // A foreign key may point at a key of its own table that is declared after it.
        constraints.sort_by_key(|constraint| matches!(constraint, TableConstraint::ForeignKey(_)));
        constraints.iter().try_for_each(|constraint| self.add_constraint(table, constraint, span))
    }

    pub(super) fn alter_table(&mut self, alter: &ast::AlterTable, span: &Span) -> Checked<()> {
        let table = self.schema.named(&Name::of_table(&alter.name)?)?.id;
        for operation in &alter.operations {
            let ast::AlterTableOperation::AddConstraint { constraint, not_valid: false } = operation else {
                let refusal = Mistake::unsupported(span.clone(), "this form of `alter table`");
                return Err(
                    refusal.with_hint("only constraints can be added; say the rest in `create table`")
                );
            };
            self.add_constraint(table, constraint, span)?;
        }
        self.revalidate(table, span)
    }

    /// Appends the column's constraints as those of its table.
    fn column(
        &self,
        column: &ast::ColumnDef,
        name: &Name,
        constraints: &mut Vec<TableConstraint>,
    ) -> Checked<ColumnDef> {
        let serial = serial_type(&column.data_type);
        let domain =
            serial.map_or_else(|| domain_of(&column.data_type, &name.span), |ty| Ok(Domain::from(ty)))?;
        refuse(&name.span, &[(domain.ty == Type::Interval, "a column of type interval")])?;
        let last_generated = serial.map(|_| 0);
        let mut definition = ColumnDef {
            name: name.text.clone(),
            domain,
            not_null: false,
            default: Value::Null,
            last_generated,
        };
        for ast::ColumnOptionDef { name: label, option } in &column.options {
            let (name_it, columns) = (label.clone(), vec![column.name.clone().into()]);
            match option.clone() {
                ColumnOption::Null | ColumnOption::Comment(_) => {}
                ColumnOption::NotNull => definition.not_null = true,
                ColumnOption::Default(value) => {
                    definition.default = bind::default(&self.schema, &value, &definition, &name.span)?
                }
                ColumnOption::PrimaryKey(key) => {
                    constraints.push(ast::PrimaryKeyConstraint { name: name_it, columns, ..key }.into())
                }
                ColumnOption::Unique(key) => {
                    constraints.push(ast::UniqueConstraint { name: name_it, columns, ..key }.into())
                }
                ColumnOption::ForeignKey(key) => constraints.push(
                    ast::ForeignKeyConstraint { name: name_it, columns: vec![column.name.clone()], ..key }
                        .into(),
                ),
                ColumnOption::Check(check) => {
                    constraints.push(ast::CheckConstraint { name: name_it, ..check }.into())
                }
                ColumnOption::DialectSpecific(_) if option.to_string() == "AUTO_INCREMENT" => {
                    definition.last_generated = Some(0)
                }
                ColumnOption::Generated { generation_expr: None, sequence_options, .. } => {
                    definition.last_generated = Some(match sequence_options.as_deref().unwrap_or_default() {
                        [] => 0,
                        [SequenceOptions::StartWith(first, _)] => {
                            match bind::default(&self.schema, first, &definition, &name.span)? {
                                Value::Int(first) => first.saturating_sub(1),
                                _ => 0,
                            }
                        }
                        _ => {
                            return Err(Mistake::unsupported(
                                name.span.clone(),
                                "a sequence option other than `start with`",
                            ));
                        }
                    })
                }
                other => {
                    return Err(Mistake::unsupported(
                        name.span.clone(),
                        &format!("the column option `{other}`"),
                    ));
                }
            }
        }
        let is_generated = definition.last_generated.is_some();
        refuse(
            &name.span,
            &[(is_generated && !domain.ty.is_integer(), "a generated column that is no integer")],
        )?;
        definition.not_null |= is_generated;
        Ok(definition)
    }
}

fn serial_type(name: &DataType) -> Option<Type> {
    match name.to_string().to_lowercase().as_str() {
        "smallserial" | "serial2" => Some(Type::SmallInt),
        "serial" | "serial4" => Some(Type::Int),
        "bigserial" | "serial8" => Some(Type::BigInt),
        _ => None,
    }
}

/// Refuses all but columns, constraints and MySQL's options that leave the table's behaviour alone.
fn refuse_extras(create: &ast::CreateTable, span: &Span) -> Checked<()> {
    let is_harmless = |option: &ast::SqlOption| {
        let option = option.to_string().to_lowercase().replace(' ', "");
        option == "engine=innodb"
            || ["comment", "defaultchar", "char"].iter().any(|start| option.starts_with(start))
    };
    let mut plain = CreateTableBuilder::new(create.name.clone())
        .columns(create.columns.clone())
        .constraints(create.constraints.clone())
        .if_not_exists(create.if_not_exists)
        .build();
    if matches!(&create.table_options, ast::CreateTableOptions::Plain(options) if options.iter().all(is_harmless))
    {
        plain.table_options = create.table_options.clone();
    }
    if plain.to_string() == create.to_string() && !create.columns.is_empty() {
        return Ok(());
    }
    let hint = "write `create table NAME (columns and constraints)` and nothing more";
    Err(Mistake::unsupported(span.clone(), "this form of `create table`").with_hint(hint))
}
