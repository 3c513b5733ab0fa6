//! What a server does otherwise than a plain model would: each is found, or leaves the search incomplete.

use txplore_sim::FailureKind;

use crate::chosen;
use crate::server_models::search;

const POSTGRES: &str = "postgres:level=read-committed";
const MARIADB: &str = "mariadb:level=repeatable-read";

/// Each case is a program, and a word of the reason for which it is uncovered, if it is.
fn check(engine: &str, setup: &str, cases: &[(&str, Option<&str>)]) {
    for (program, reason) in cases {
        let findings = search(&format!("{setup}\n{program}"), engine, true);
        let reasons: Vec<&str> = findings.uncovered.iter().map(|it| it.reason.as_str()).collect();
        assert_eq!(findings.complete, reason.is_none(), "{program}: {reasons:?}");
        assert!(
            reason.is_none_or(|word| reasons.iter().any(|it| it.contains(word))),
            "{program}: {reasons:?}"
        );
    }
}

#[test]
fn readings_of_the_clock_are_not_taken_for_equal() {
    let setup =
        "create table ev (id int primary key, at timestamptz default now(), since timestamptz default now());
        create table visit (who int, at timestamptz default now(), unique (who, at));
        create table turn (at timestamp, day timestamp);
        create unique index on turn ((at + interval '1 second'));
        create unique index on turn (date_trunc('day', day));
        insert into ev (id) values (1);";
    let (compared, keyed) = (Some("are compared"), Some("part of a key"));
    let cases = [
        ("client a; select 1 from ev where at < now();", compared),
        ("client a; select 1 from ev where now() <= at;", compared),
        ("client a; select 1 from ev where at <= now();", None),
        ("client a; select 1 from ev where at < now() - interval '1 hour';", None),
        ("client a; insert into ev (id) values (2); client b; delete from ev where at <= now();", None),
        ("client a; update ev set at = now(); client b; delete from ev where at > now();", compared),
        ("client a(); update ev set at = now() + interval '30 seconds' where at <= now();", None),
        ("client a; update ev set at = now(); invariant i: select at >= since from ev;", None),
        ("client a; insert into ev (id) values (2); invariant i: select at >= since from ev;", compared),
        (
            "client a; insert into ev (id) values (2); select 1 from ev where at > (select max(since) from ev);",
            compared,
        ),
        (
            "client a; select m into :t from (select min(at) m from ev) e; if :t < now() then delete from ev; end if;",
            compared,
        ),
        ("client a; :t := now(); update ev set at = :t; delete from ev where since < at;", compared),
        ("client a; with e as (delete from ev returning at) select 1 from e where at < now();", compared),
        ("client a(); insert into visit (who) values (1) on conflict do nothing;", keyed),
        ("client a(); insert into visit values (1, '2024-01-01') on conflict do nothing;", None),
        ("client a(); insert into visit values (1, now() + interval '1 hour');", keyed),
        (
            "client a(); :t := extract(epoch from now()); insert into visit values (:t / 60, '2024-01-01');",
            keyed,
        ),
        ("client a(); insert into visit values (length('job-' || now()), '2024-01-01');", keyed),
        ("client a(); insert into visit values (1, current_date);", None),
        ("client a(); insert into visit values (extract(year from now()), date_trunc('day', now()));", None),
        ("client a(); insert into turn (at) values (now());", keyed),
        ("client a(); insert into turn (day) values (now());", None),
        ("client a; delete from ev where at = now();", compared),
        ("client a(); select at into :t from ev; update ev set at = now() where at = :t;", compared),
        ("client a(); select at into :t from ev; delete from ev where at = :t;", None),
    ];
    check(POSTGRES, setup, &cases);
}

#[test]
fn times_that_are_computed_from_the_clock_are_not_taken_for_equal() {
    let setup = "create table lease (id int primary key, until timestamptz, secs bigint);
        insert into lease values (1, now() + interval '30 seconds', 0), (2, now() - interval '1 hour', 0);
        client take(:ttl in (5, 9));";
    let compared = Some("are compared");
    let cases = [
        ("delete from lease where until < now() + interval '30 seconds';", compared),
        ("delete from lease where until + interval '1 hour' < now();", compared),
        ("delete from lease where now() - until > interval '1 hour';", compared),
        ("delete from lease where now() - until > interval '59 minutes';", None),
        ("delete from lease where until < now() - interval '1 day';", None),
        ("update lease set until = now() + interval '1 minute' where until < now();", None),
        ("update lease set until = now() + :ttl * interval '1 second' where until < now();", None),
        ("update lease set until = until + interval '7 days' where until > now();", None),
        (
            "select until into :t from lease where id = 1;
            update lease set until = now() + interval '1 minute' where until = :t;",
            compared,
        ),
        (
            "select until into :t from lease where id = 1;
            update lease set until = now() + :ttl * interval '1 second' where until = :t;",
            compared,
        ),
        (
            "update lease set secs = extract(epoch from now()) where secs < extract(epoch from now());",
            compared,
        ),
        (
            "update lease set secs = extract(epoch from now()) + 30 where secs < extract(epoch from now());",
            None,
        ),
    ];
    check(POSTGRES, setup, &cases);
}

#[test]
fn a_number_of_the_set_up_can_be_a_reading() {
    let setup =
        "create table c (id int primary key, secs double precision, millis bigint, old bigint, n int);
        insert into c values (1, extract(epoch from now()), 1000 * extract(epoch from now()),
            extract(epoch from now()) - 60, 0);
        client a;";
    let compared = Some("are compared");
    let cases = [
        ("update c set n = 1 where secs < extract(epoch from now());", compared),
        ("update c set n = 1 where millis < extract(epoch from now()) * 1000;", compared),
        ("update c set n = 1 where old + 60 < extract(epoch from now());", compared),
        ("update c set n = 1 where old < extract(epoch from now());", None),
        ("update c set secs = secs + n where secs > old;", None),
    ];
    check(POSTGRES, setup, &cases);
}

#[test]
fn a_check_does_not_take_readings_for_equal() {
    let setup = "create table j (id int primary key, n int, made timestamptz default now(),
            seen timestamptz default now(), due timestamptz, check (made <= seen and seen < due));
        insert into j (id) values (1);
        client a;";
    let compared = Some("are compared");
    let cases = [
        ("update j set made = now();", compared),
        // The update's transaction can have begun before the insert's.
        ("insert into j (id) values (2); client b; update j set seen = now();", compared),
        ("update j set seen = now();", None),
        ("update j set made = now(), seen = now();", None),
        ("insert into j (id) values (2); client b; update j set n = 1;", None),
        ("insert into j (id) values (2); client b; update j set due = now() + interval '1 day';", None),
    ];
    check(POSTGRES, setup, &cases);
}

#[test]
fn a_stamp_on_update_is_doubted_only_if_it_can_be_old() {
    let setup = "create table lease (id int primary key, due datetime(6),
            changed timestamp default current_timestamp on update current_timestamp);
        insert into lease (id, due) values (1, now() + interval 30 second);";
    let renew = "client a(); update lease set due = now() + interval 30 second;";
    let compared = Some("are compared");
    let cases = [
        (renew, None),
        (
            "client a(); insert into lease (id) values (1) on duplicate key update due = now() + interval 30 second;",
            None,
        ),
        (&format!("update lease set changed = '2020-01-01'; {renew}"), compared),
        (&format!("{renew} client b; update lease set changed = '2020-01-01';"), compared),
        ("client a; update lease set due = null where due < now() + interval 30 second;", compared),
    ];
    check(MARIADB, setup, &cases);
}

#[test]
fn rows_that_clients_insert_do_not_share_their_time() {
    let setup = "create table ev (id int primary key, who int, at timestamptz default now());
        create table seen (at timestamptz primary key);
        client w(:n in (1, 2)); insert into ev (id, who) values (:n, 7);";
    let compared = Some("are compared");
    let cases = [
        ("client a; select 1 from ev x join ev y on x.at = y.at;", compared),
        ("client a; select at into :t from ev where id = 1; delete from ev where at = :t;", compared),
        ("client a; select count(distinct at) from ev;", compared),
        ("client a; select count(*) from ev group by who, at;", compared),
        ("client a; select distinct who, at from ev;", compared),
        ("client a; insert into seen select at from ev on conflict do nothing;", Some("part of a key")),
        ("client a; select distinct * from ev;", None),
        ("client a; select count(*) from ev group by id, at;", None),
        ("client a; select max(at) from ev group by who, date_trunc('day', at);", None),
    ];
    check(POSTGRES, setup, &cases);
}

#[test]
fn the_latest_row_is_not_picked_by_a_still_clock() {
    let setup = "create table ev (id int primary key, at timestamptz default now(), due timestamptz);
        insert into ev (id) values (1);
        client w; insert into ev (id, due) values (2, now() + interval '1 hour');";
    let (compared, sorted) = (Some("are compared"), Some("in the order of readings"));
    let cases = [
        ("client a; select id into :n from ev order by at desc limit 1;", sorted),
        ("client a; select id into :n from ev order by at desc, id desc limit 1;", sorted),
        ("client a; select id from ev order by due limit 1 for update skip locked;", sorted),
        ("client a; delete from ev where id in (select id from ev order by at desc offset 1);", sorted),
        ("client a; select id from (select id from ev order by at desc) e limit 1;", sorted),
        ("client a; select id from ev order by at + interval '1 hour' desc limit 1;", sorted),
        ("client a; select id from ev order by extract(epoch from at) desc limit 1;", sorted),
        ("client a; select id from ev where at = (select max(at) from ev);", compared),
        ("invariant i: select id = 1 from ev order by at desc limit 1;", compared),
        ("client a; select id from ev order by at desc;", None),
        ("client a; select id into :n from ev order by id desc limit 1;", None),
    ];
    check(POSTGRES, setup, &cases);
    let only_set_up = "create table job (id int primary key, at timestamptz default now());
        insert into job (id) values (1), (2);";
    check(POSTGRES, only_set_up, &[("client a(); select id from job order by at limit 1;", None)]);
}

#[test]
fn locks_that_a_server_may_not_take_are_not_relied_on() {
    let setup = "create table t (id int primary key, n int); insert into t values (1, 0), (2, 0);";
    let (unused, unrun) = (Some("no use for"), Some("may not run"));
    let cases = [
        ("client a; with l as (select id from t for update) select id from l limit 1;", unused),
        (
            "client a; with l as (select id from t for update) update t set n = 1 where exists (select 1 from l);",
            unused,
        ),
        ("client a; select 1 from (select id from t for update) l where id = 2;", unused),
        ("client a; select 1 from t join (select id from t for update) l using (id) where t.id = 2;", unused),
        ("client a; select 1 from t where n = 0 or exists (select 1 from t where id = 2 for update);", unrun),
        ("client a; select id from (select id, (select n from t where id = 2 for update) from t) x;", unrun),
        ("client a(); select count(*) from (select id from t for update) l;", None),
        (
            "client a(); with l as (select id from t order by id for update) update t set n = 1 from l where t.id = l.id;",
            None,
        ),
        (
            "client a(); with l as (select id from t limit 1 for update skip locked) delete from t using l where t.id = l.id;",
            None,
        ),
    ];
    check(POSTGRES, setup, &cases);
    check("2pl", setup, &cases.map(|(program, _)| (program, None)));
}

#[test]
fn what_a_schema_says_and_the_model_lacks_is_not_passed_over() {
    let setup = "create sequence s cache 20; create table ev (id int primary key default nextval('s'));
        create table p (id int primary key); create table c (p int references p); alter table c disable trigger all;";
    let cases = [
        ("client a(); insert into ev default values; select max(id) from ev;", Some("`cache`")),
        ("client a(); insert into ev default values;", None),
        (
            "alter sequence s cache 1; client a(); insert into ev default values; select max(id) from ev;",
            None,
        ),
        ("client a; insert into c values (1);", Some("disable trigger all")),
        ("alter table c enable trigger all; client a; insert into c values (1);", None),
    ];
    check(POSTGRES, setup, &cases);

    let setup = "create table u (name varchar(9) collate utf8mb4_unicode_ci primary key);
        create table n (name varchar(9) collate utf8mb4_general_nopad_ci primary key);
        create table g (name varchar(9) collate utf8mb4_general_ci primary key);";
    let cases = [
        ("client a(:n in ('straße', 'strase')); insert ignore into u values (:n);", Some("collation")),
        ("client a(:n in ('Bob ', 'bob')); insert ignore into u values (:n);", None),
        ("client a(); insert ignore into n values ('bob ');", Some("collation")),
        ("client a(:n in ('straße', 'bob ')); insert ignore into g values (:n);", None),
    ];
    check(MARIADB, setup, &cases);
}

#[test]
fn a_lookup_that_nothing_needs_can_make_the_read_view() {
    for lookup in [
        "select coalesce(quota, (select quota from plans where id = 1)) into :q from users where id = 1 for update;",
        "select coalesce(1, (select quota from plans where id = 1)) into :q; select 1 from users where id = 1 for update;",
    ] {
        let text = format!(
            "create table plans (id int primary key, quota int); insert into plans values (1, 1);
            create table users (id int primary key, quota int); insert into users values (1, 1);
            create table seats (id int primary key auto_increment);
            client add(); begin; {lookup}
            select count(*) into :n from seats; if :n < :q then insert into seats () values (); end if; commit;
            invariant within_quota: select count(*) <= 1 from seats;"
        );
        assert_eq!(Vec::from_iter(search(&text, MARIADB, true).violated), ["within_quota"], "{lookup}");
    }
}

#[test]
fn a_row_that_was_skipped_as_a_duplicate_can_go_before_the_next() {
    let text = "create table t (id int primary key, n int); insert into t values (5, 0);
        client a; delete from t;
        client b; insert into t values (5, 1), (5, 2) on conflict do nothing;
        invariant never_the_second: select count(*) = 0 from t where n = 2;";
    assert_eq!(Vec::from_iter(search(text, POSTGRES, true).violated), ["never_the_second"]);
}

#[test]
fn a_level_that_postgresql_would_ignore_is_pointed_out() {
    let cautions = |start: &str, engine: &str| {
        let text = format!("create table t (n int);\nclient a;\n{start} delete from t; commit;");
        chosen(&text, 2).scenario.cautions(&engine.parse().unwrap()).join(" ")
    };
    let before = "set transaction isolation level serializable; begin;";
    assert!(cautions(before, POSTGRES).starts_with("Line 3: a scenario takes this level"));
    assert_eq!(cautions(before, MARIADB), "");
    assert_eq!(cautions("begin; set transaction isolation level serializable;", POSTGRES), "");
}

#[test]
fn innodb_cascades_before_it_finds_the_new_key_taken() {
    let text = "create table p (id int primary key, n int); insert into p values (1, 0), (3, 0), (5, 0);
        create table c (id int primary key, p int references p (id) on update cascade); insert into c values (1, 3), (2, 5);
        client a; begin; select id from c where p = 1 for update; update p set n = 1 where id = 5; commit;
        client b; update p set id = 1 where id = 5;";
    assert!(search(text, MARIADB, true).failures.iter().any(|it| it.kind == FailureKind::Deadlock));
}

#[test]
fn children_follow_a_key_that_moves_twice() {
    let text = "create table p (id int primary key); insert into p values (5);
        create table c (id int primary key, p int references p (id) on update cascade); insert into c values (1, 5);
        client a; update p set id = 4; update p set id = 9;
        invariant followed: select p = 9 from c;";
    let findings = search(text, MARIADB, true);
    assert!(findings.complete && findings.violated.is_empty() && findings.anomalies.is_empty());
}
