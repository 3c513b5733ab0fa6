//! Statements as each server wants them. Scenarios are written in PostgreSQL's syntax.

use sqlparser::dialect::{GenericDialect, PostgreSqlDialect};
use sqlparser::tokenizer::{Token, Tokenizer};
use txplore_engine::{Database, Isolation, Table, Value};
use txplore_sql::{Control, Modes, Type};

use crate::Kind;

/// Phrases that MariaDB lacks, with what stands for each.
const MYSQL_PHRASES: [(&[&str], &str); 7] = [
    (&["for", "share"], "lock in share mode"),
    (&["for", "key", "share"], "lock in share mode"),
    (&["for", "no", "key", "update"], "for update"),
    (&["timestamp", "with", "time", "zone"], "timestamp"),
    (&["timestamp", "without", "time", "zone"], "timestamp"),
    (&["generated", "always", "as", "identity"], "auto_increment"),
    (&["generated", "by", "default", "as", "identity"], "auto_increment"),
];

/// Types that MariaDB lacks, cannot make a key of, or gives another meaning.
const MYSQL_TYPES: [(&str, &str); 8] = [
    ("text", "varchar(255)"),
    ("varchar", "varchar(255)"),
    ("numeric", "decimal(28, 8)"),
    ("decimal", "decimal(28, 8)"),
    ("timestamp", "datetime(6)"),
    ("timestamptz", "datetime(6)"),
    ("serial", "int auto_increment"),
    ("bigserial", "bigint auto_increment"),
];

/// The tokens of a statement. One that has been rewritten holds its new text.
struct Words(Vec<Word>);

struct Word {
    /// A keyword, name or sign in lower case and without quotes; empty for a literal.
    plain: String,
    /// As it is written, after the space that comes before it.
    text: String,
}

impl Words {
    /// Comments go: MariaDB would run what is in some of them.
    fn of(sql: &str) -> Words {
        let tokens = |dialect| Tokenizer::new(dialect, sql).with_unescape(false).tokenize();
        let tokens = if sql.contains('`') { tokens(&GenericDialect) } else { tokens(&PostgreSqlDialect {}) };
        let (mut words, mut space) = (Vec::new(), "");
        for token in tokens.unwrap_or_default() {
            let (plain, text) = match &token {
                Token::Whitespace(_) => {
                    space = " ";
                    continue;
                }
                Token::Word(word) if word.quote_style.is_some() => {
                    (word.value.to_lowercase(), format!("\"{}\"", word.value))
                }
                // Table names have a letter case in MariaDB, and none in a scenario.
                Token::Word(word) => (word.value.to_lowercase(), word.value.to_lowercase()),
                Token::SingleQuotedString(_) => (String::new(), token.to_string()),
                _ => (token.to_string(), token.to_string()),
            };
            words.push(Word { plain, text: format!("{}{text}", std::mem::take(&mut space)) });
        }
        Words(words)
    }

    fn has_at(&self, at: usize, phrase: &[&str]) -> bool {
        self.0
            .get(at..at + phrase.len())
            .is_some_and(|words| words.iter().zip(phrase).all(|(word, due)| word.plain == *due))
    }

    fn find(&self, from: usize, phrase: &[&str]) -> Option<usize> {
        (from..self.0.len()).find(|&at| self.has_at(at, phrase))
    }

    fn replace(&mut self, words: std::ops::Range<usize>, text: &str) {
        self.0.splice(words, [Word { plain: text.to_owned(), text: format!(" {text}") }]);
    }

    fn replace_all(&mut self, phrase: &[&str], text: &str) {
        while let Some(at) = self.find(0, phrase) {
            self.replace(at..at + phrase.len(), text);
        }
    }

    fn rewrite_types(&mut self) {
        for (name, other) in MYSQL_TYPES {
            for at in 1..self.0.len() {
                let is_column_name = ["(", ","].contains(&self.0[at - 1].plain.as_str());
                if self.has_at(at, &[name]) && !is_column_name && !self.has_at(at + 1, &["("]) {
                    self.replace(at..at + 1, other);
                }
            }
        }
    }

    /// Spells out what only PostgreSQL lets one leave out: an index's name and a parent's columns.
    fn complete_definition(&mut self, db: &Database, number: usize) {
        if let Some(at) = self.find(0, &["index", "on"]).filter(|&at| at <= 2) {
            self.replace(at..at + 1, &format!("index index_{number}"));
        }
        for at in (0..self.0.len()).rev() {
            let parent = user_tables(db)
                .find(|(_, table)| self.has_at(at, &["references", &table.name.to_lowercase()]));
            if let Some((_, parent)) = parent.filter(|_| !self.has_at(at + 2, &["("])) {
                let columns: Vec<String> =
                    parent.primary_key.iter().map(|it| quoted(&parent.columns[it.index()])).collect();
                self.replace(at + 2..at + 2, &format!("({})", columns.join(", ")));
            }
        }
    }

    fn text(&self) -> String {
        self.0.iter().map(|word| word.text.as_str()).collect::<String>().trim().to_owned()
    }

    fn rewrite_on_conflict(&mut self) {
        let Some(start) = self.find(0, &["on", "conflict"]) else { return };
        if let Some(end) = self.find(start, &["do", "nothing"]) {
            self.replace(start..end + 2, "");
            self.replace(0..1, "insert ignore");
        } else if let Some(end) = self.find(start, &["do", "update", "set"]) {
            self.replace(start..end + 3, "on duplicate key update");
            while let Some(at) = self.find(start, &["excluded", "."]).filter(|at| at + 2 < self.0.len()) {
                self.replace(at..at + 3, &format!("values({})", self.0[at + 2].text));
            }
        }
    }
}

impl Kind {
    /// `sql` for this kind of server. It names no schema, so it stays inside the scratch one.
    pub(crate) fn statement(self, sql: &str) -> String {
        let mut words = Words::of(sql);
        words.replace_all(&["public", "."], "");
        if self == Kind::MySql {
            MYSQL_PHRASES.iter().for_each(|(phrase, other)| words.replace_all(phrase, other));
            words.rewrite_on_conflict();
            if words.has_at(0, &["create"]) || words.has_at(0, &["alter"]) {
                words.rewrite_types();
            }
        }
        words.text()
    }

    /// The statements of a set-up. Its `begin` and `commit` go, since each statement is sent alone.
    pub(crate) fn setup<'a>(self, db: &Database, statements: impl Iterator<Item = &'a str>) -> Vec<String> {
        let is_control = |sql: &String| {
            ["begin", "start", "commit", "end"].contains(&sql.split(' ').next().unwrap_or_default())
        };
        let completed = |(number, sql): (usize, &str)| {
            let mut words = Words::of(&self.statement(sql));
            if self == Kind::MySql {
                words.complete_definition(db, number);
            }
            words.text()
        };
        statements.enumerate().map(completed).filter(|sql| !is_control(sql)).collect()
    }

    /// A variable's value as a literal.
    pub(crate) fn literal(self, value: Value, ty: Type) -> String {
        match self {
            Kind::Postgres if ty != Type::Unknown => format!("cast({value} as {ty})"),
            _ => format!("({value})"),
        }
    }

    pub(crate) fn control(self, control: &Control) -> Vec<String> {
        let list = |modes: &Modes| {
            let level = modes
                .level
                .map(|level| if level == Isolation::Snapshot { Isolation::RepeatableRead } else { level });
            let parts = [
                level.map(|level| format!("isolation level {level}")),
                modes.read_only.map(|only| if only { "read only" } else { "read write" }.to_owned()),
                modes
                    .deferrable
                    .filter(|_| self == Kind::Postgres)
                    .map(|it| if it { "deferrable" } else { "not deferrable" }.to_owned()),
            ];
            parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
        };
        let set = |verb: &str, modes| {
            Some(list(modes)).filter(|list| !list.is_empty()).map(|list| format!("{verb} {list}"))
        };
        let statements = match (self, control) {
            (Kind::Postgres, Control::Begin(modes)) => [Some(format!("begin {}", list(modes))), None],
            (Kind::MySql, Control::Begin(modes)) => [set("set transaction", modes), Some("begin".to_owned())],
            (_, Control::Commit) => [Some("commit".to_owned()), None],
            (_, Control::Rollback) => [Some("rollback".to_owned()), None],
            (_, Control::SetTransaction(modes)) => [set("set transaction", modes), None],
            (Kind::Postgres, Control::SetSession(modes)) => {
                [set("set session characteristics as transaction", modes), None]
            }
            (Kind::MySql, Control::SetSession(modes)) => [set("set session transaction", modes), None],
            _ => [None, None],
        };
        statements.into_iter().flatten().collect()
    }
}

/// The user's tables, without the hidden ones of unique constraints.
pub fn user_tables(db: &Database) -> impl Iterator<Item = (usize, &Table)> {
    db.tables().iter().enumerate().filter(|(_, table)| table.unique_for.is_none())
}

fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

pub fn quoted_tables(db: &Database) -> Vec<String> {
    user_tables(db).map(|(_, table)| quoted(&table.name)).collect()
}

#[cfg(test)]
mod tests {
    use crate::Kind;

    #[test]
    fn no_statement_leaves_the_scratch_schema() {
        for kind in [Kind::Postgres, Kind::MySql] {
            let sql = kind
                .statement("delete from PUBLIC . t, \"public\".u /*! , other.v */ where a = 'public.t''s'");
            assert_eq!(sql.split_whitespace().collect::<String>(), "deletefromt,uwherea='public.t''s'");
        }
    }

    #[test]
    fn mariadb_gets_its_own_words() {
        for (ours, theirs) in [
            (
                "CREATE TABLE T (text text primary key, n numeric(4, 2))",
                "create table t (text varchar(255) primary key, n numeric(4, 2))",
            ),
            ("select 'for share' from t for share", "select 'for share' from t lock in share mode"),
            ("insert into t values (1) on conflict do nothing", "insert ignore into t values (1)"),
            (
                "insert into t values (1) on conflict (a) do update set a = excluded.a",
                "insert into t values (1) on duplicate key update a = values(a)",
            ),
        ] {
            assert_eq!(Kind::MySql.statement(ours), theirs);
        }
    }
}
