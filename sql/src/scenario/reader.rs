//! Reading a scenario's outline: the set-up, each `client` with its parameters, and the invariants.

use std::sync::{Mutex, PoisonError};

use rustc_hash::{FxHashMap, FxHashSet};
use sqlparser::ast;
use sqlparser::tokenizer::Token;
use txplore_engine::Value;

use super::program::ProgramReader;
use super::{ClientDef, Invariant, Scenario};
use crate::bind::{self, Variable, Variables};
use crate::limits;
use crate::mistake::{Checked, Mistake, Span};
use crate::schema::Setup;
use crate::statement::Catalog;
use crate::syntax::{Command, Name, Sentence, sentences, span_of};
use crate::value::{Type, cast};

const CLIENT_FORMS: &str =
    "write `client alice;`, or for a template `client pay(:from in (1, 2), :amount in (50));`";

/// The set-ups that have been run, by their statements, for reading many texts that share one.
#[derive(Default)]
pub struct Setups(Mutex<FxHashMap<Vec<String>, Catalog>>);

impl Setups {
    fn catalog(&self, text: &str, sentences: Vec<Sentence>) -> Checked<Catalog> {
        let known = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let statements: Vec<String> = sentences.iter().map(|it| text[it.span()].to_owned()).collect();
        if let Some(catalog) = known().get(&statements) {
            return Ok(catalog.clone());
        }
        let mut setup = Setup::default();
        sentences.into_iter().try_for_each(|sentence| setup.run_one(sentence).map(drop))?;
        let catalog = setup.finish();
        Ok(known().entry(statements).or_insert(catalog).clone())
    }
}

pub fn read(text: &str, setups: &Setups) -> Checked<Scenario> {
    if text.len() as u64 > limits::FILE_MIB << 20 {
        return Err(Mistake::past_limit(0..0, limits::FILE_MIB as usize, "MiB in this scenario"));
    }
    let (invariants, others): (Vec<_>, Vec<_>) =
        sentences(text)?.into_iter().partition(|it| it.starts_with("invariant"));
    let mut others = others.into_iter().peekable();
    let setup: Vec<Sentence> =
        std::iter::from_fn(|| others.next_if(|next| !next.starts_with("client"))).collect();
    let setup_spans = setup.iter().map(Sentence::span).collect();
    let catalog = setups.catalog(text, setup)?;
    let mut clients: Vec<ClientDef> = Vec::new();
    while let Some(header) = others.next() {
        let span = header.span();
        let body = std::iter::from_fn(|| others.next_if(|next| !next.starts_with("client"))).collect();
        let client = client(&catalog, header, body)?;
        if clients.iter().any(|known| known.name == client.name) {
            return Err(Mistake::new(
                span,
                format!("there are two clients named `{}`", client.name),
                "rename one",
            ));
        }
        if clients.len() == limits::CLIENTS {
            return Err(Mistake::past_limit(span, limits::CLIENTS, "clients"));
        }
        clients.push(client);
    }
    if clients.is_empty() {
        let hint = "after the set-up, put `client NAME;` before the statements of each connection";
        return Err(Mistake::new(text.len()..text.len(), "the scenario has no client", hint));
    }
    let mut scenario =
        Scenario { text: text.to_owned(), catalog, setup: setup_spans, clients, invariants: Vec::new() };
    for sentence in invariants {
        let span = sentence.span();
        let invariant = invariant(&scenario.catalog, sentence)?;
        if scenario.invariants.iter().any(|known| known.name == invariant.name) {
            return Err(Mistake::new(
                span,
                format!("there are two invariants named `{}`", invariant.name),
                "rename one",
            ));
        }
        scenario.invariants.push(invariant);
    }
    Ok(scenario)
}

/// Removes `KEYWORD NAME:` from the front.
pub fn label(sentence: &mut Sentence, keyword: &str, example: &str) -> Checked<Name> {
    let (span, hint) = (sentence.span(), format!("write `{keyword} NAME: {example};`"));
    sentence.take(keyword);
    let name = sentence.take_name().ok_or_else(|| sentence.expected("a name", &span, &hint))?;
    if !sentence.take_sign(&Token::Colon) || sentence.is_empty() {
        return Err(sentence.expected("`:` and a condition", &span, &hint));
    }
    Ok(name)
}

fn invariant(catalog: &Catalog, mut sentence: Sentence) -> Checked<Invariant> {
    const EXAMPLE: &str = "select count(*) >= 1 from doctors";
    let name = label(&mut sentence, "invariant", EXAMPLE)?.text;
    let span = sentence.span();
    let not_a_test = || {
        Mistake::new(
            span.clone(),
            "an invariant must select one truth value and change nothing",
            format!("for example `{EXAMPLE}`"),
        )
    };
    let Command::Sql(parsed) = if sentence.is_query() { sentence } else { sentence.selected() }.command()?
    else {
        return Err(not_a_test());
    };
    let query = catalog.bind(*parsed, &mut Variables::default(), false)?;
    let is_test = matches!(query.columns(), [only] if only.ty == Type::Bool) && query.targets().is_empty();
    if is_test && !txplore_sim::Statement::writes(&query) {
        Ok(Invariant { name, query })
    } else {
        Err(not_a_test())
    }
}

fn client(catalog: &Catalog, mut header: Sentence, body: Vec<Sentence>) -> Checked<ClientDef> {
    let span = header.span();
    header.take("client");
    let name = header.take_name().ok_or_else(|| header.expected("a name", &span, CLIENT_FORMS))?;
    if name.text.is_empty() || name.text.contains(|c: char| c.is_whitespace() || ",@#.".contains(c)) {
        return Err(Mistake::new(
            name.span,
            "a schedule could not name this client",
            "use letters, digits and `_`",
        ));
    }
    if body.is_empty() {
        return Err(Mistake::new(
            span,
            format!("client `{}` has no statements", name.text),
            "they follow this line",
        ));
    }
    if let Some(extra) = body.get(limits::CLIENT_STATEMENTS) {
        return Err(Mistake::past_limit(
            extra.span(),
            limits::CLIENT_STATEMENTS,
            "statements for one client",
        ));
    }
    let variables = parameters(header, &span)?;
    let parameters =
        variables.as_ref().map(|it| it.0.iter().map(|variable| variable.choices.clone()).collect());
    let (program, variables) = ProgramReader::read(catalog, variables.unwrap_or_default(), body)?;
    Ok(ClientDef { name: name.text, parameters, variables, program })
}

/// Reads `(:p in (1, 2), :q in (50))`, if it is there.
fn parameters(mut list: Sentence, span: &Span) -> Checked<Option<Variables>> {
    if list.is_empty() {
        return Ok(None);
    }
    if !list.clone().take_sign(&Token::LParen) {
        return Err(list.expected("`;`", span, CLIENT_FORMS));
    }
    let mut empty = list.clone();
    if empty.take_sign(&Token::LParen) && empty.take_sign(&Token::RParen) {
        list = empty;
        return list.expect_end(span).map(|()| Some(Variables::default()));
    }
    let items = match list.expression(span).map_err(|mistake| mistake.with_hint(CLIENT_FORMS))? {
        ast::Expr::Tuple(items) => items,
        ast::Expr::Nested(only) => vec![*only],
        other => vec![other],
    };
    let mut variables = Variables::default();
    for item in &items {
        let variable = parameter(item, span)?;
        if variables.position(&variable.name).is_some() {
            return Err(Mistake::new(
                span_of(item, span),
                format!("`{}` is declared twice", variable.name),
                "rename one",
            ));
        }
        variables.0.push(variable);
    }
    match variables.0.iter().try_fold(1usize, |calls, variable| calls.checked_mul(variable.choices.len())) {
        Some(..=limits::CHOICES) => Ok(Some(variables)),
        _ => Err(Mistake::past_limit(span.clone(), limits::CHOICES, "calls of this template")),
    }
}

fn parameter(item: &ast::Expr, whole: &Span) -> Checked<Variable> {
    let span = span_of(item, whole);
    let malformed = || Mistake::new(span.clone(), "expected a parameter and its values", CLIENT_FORMS);
    let ast::Expr::In { expr, target: ast::InTarget::List(list), negated: false, .. } = item else {
        return Err(malformed());
    };
    let ast::Expr::Value(ast::ValueWithSpan { value: ast::Value::Placeholder(name), .. }) = &**expr else {
        return Err(malformed());
    };
    let typed = list
        .iter()
        .map(|value| bind::scalar(&Variables::default(), value, None, whole))
        .collect::<Checked<Vec<_>>>()?;
    let mixed = || {
        Mistake::new(
            span.clone(),
            format!("type mismatch: the values of `{name}` differ in type"),
            "give them one type",
        )
    };
    let ty = typed.iter().try_fold(Type::Unknown, |ty, value| ty.common(value.ty)).ok_or_else(mixed)?;
    let mut choices: Vec<Value> = Vec::new();
    for value in &typed {
        let value = cast(bind::constant(&value.expr, &span)?, ty).map_err(|_| mixed())?;
        choices.push(value);
    }
    let mut seen = FxHashSet::default();
    choices.retain(|&value| seen.insert(value));
    if choices.is_empty() || ty == Type::Interval {
        return Err(malformed());
    }
    Ok(Variable { name: name.clone(), ty, choices, is_mixed: false })
}
