//! Users' text stays text in every format.

use crate::txplore_in;

const SCENARIO: &str = "
create table t (name text primary key, n int);
insert into t values ('</script><b>|*x*[a](b)\"\\&lt;\u{1b}[31m', 0), ('y', 0);
client a; begin; select name, n from t; update t set n = 1 where name = 'y'; commit;
client b; begin; select name, n from t; update t set n = 1 where name <> 'y'; commit;
";

fn shown(flags: &[&str]) -> String {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("s.sql"), SCENARIO).unwrap();
    let ran = txplore_in(
        folder.path(),
        &[&["run", "s.sql", "--engine", "si", "--schedule", "a b a b a b"], flags].concat(),
    );
    assert!(ran.code < 2 && !ran.out.contains('\u{1b}'), "{}{}", ran.out, ran.err);
    ran.out
}

#[test]
fn in_the_terminal() {
    assert!(shown(&["--state"]).contains(r"\u{1b}[31m"));
}

#[test]
fn in_markdown() {
    let markdown = shown(&["--format", "md"]);
    assert!(markdown.contains(r#"\</script\>\<b\>\|\*x\*\[a\](b)"\\\&lt;"#), "{markdown}");
}

#[test]
fn in_html_and_svg() {
    let html = shown(&["--format", "html"]);
    assert!(html.contains("<svg") && html.contains("&lt;/script&gt;&lt;b&gt;|*x*[a](b)&quot;\\&amp;lt;"));
    assert!(!html.contains("<b>") && html.matches("</script>").count() == 1);
}

#[test]
fn in_dot() {
    let dot = shown(&["--dot"]);
    assert!(dot.starts_with("digraph") && dot.contains(r#"[a](b)\"\\&amp;lt;"#), "{dot}");
}
