//! Included schemas: what is loaded, what is passed over, and what is refused when a client reaches it.

use std::sync::Arc;

use txplore_sql::{Compiled, Dialect, Files, Mistake, Reading, Scenario, SourceFile, written_out};

use crate::explore;

struct Schema<'a>(&'a str);

impl Files for Schema<'_> {
    fn read(&self, _: Option<&str>, path: &str) -> Result<Vec<Arc<SourceFile>>, String> {
        Ok(vec![Arc::new(SourceFile { name: path.to_owned(), text: self.0.to_owned() })])
    }
}

fn read(dialect: Dialect, schema: &str, rest: &str) -> Result<Scenario, Mistake> {
    Scenario::read(&format!("\\i schema.sql\n{rest}"), Reading { dialect, files: Some(&Schema(schema)) })
}

/// What `query` gives after the set-up.
fn answer(dialect: Dialect, schema: &str, setup: &str, query: &str) -> String {
    let scenario = read(dialect, schema, &format!("{setup} client a; {query};")).unwrap();
    let Some(Compiled::Sql(sql)) = scenario.catalog().compile(query).unwrap().pop() else {
        panic!("{query}")
    };
    sql.run_on(scenario.catalog().db(), [])
        .map_or_else(|error| error.to_string(), |output| output.to_string())
}

const POSTGRES: &str = r#"
\restrict abc
SET client_encoding = 'UTF8';
SELECT pg_catalog.set_config('search_path', '', false);
CREATE SCHEMA audit;
CREATE EXTENSION IF NOT EXISTS citext WITH SCHEMA public;
CREATE TYPE public.state AS ENUM ('new', 'done');
CREATE DOMAIN public.amount AS integer NOT NULL CONSTRAINT positive CHECK ((VALUE > 0));
CREATE FUNCTION public.touch() RETURNS trigger LANGUAGE plpgsql AS $$ begin new.n := 1; return new; end; $$;
CREATE FUNCTION public.one() RETURNS int BEGIN ATOMIC SELECT CASE WHEN true THEN 1 END; END;
CREATE TABLE audit.log (at timestamptz DEFAULT public.one(), shape geometry(Point, 4326)) PARTITION BY RANGE (at);
CREATE TABLE public.users (id bigint NOT NULL, mail public.citext, ip inet, CONSTRAINT valid CHECK ((mail ~ '@')));
ALTER TABLE public.users OWNER TO app;
CREATE SEQUENCE public.users_id_seq START WITH 1 INCREMENT BY 1 NO MINVALUE CACHE 1;
CREATE TABLE public.jobs (id int NOT NULL, "user" bigint, state public.state DEFAULT 'new'::public.state, n public.amount,
    twice int GENERATED ALWAYS AS ((n * 2)) STORED, note text COLLATE pg_catalog."C");
CREATE VIEW public.open AS SELECT rank() OVER () FROM public.jobs;
ALTER TABLE ONLY public.users ALTER COLUMN id SET DEFAULT nextval('public.users_id_seq'::regclass);
COPY public.jobs (id, "user", state, n, note) FROM stdin;
1	7	done	2	it's;\ta\\b
2	\N	new	3	
\.
COPY public.users (id, mail, ip) FROM stdin;
7	Kim@x	::1
\.
SELECT pg_catalog.setval('public.users_id_seq', 41, true);
ALTER TABLE ONLY public.users ADD CONSTRAINT users_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.jobs ADD CONSTRAINT jobs_pkey PRIMARY KEY (id);
CREATE UNIQUE INDEX by_mail ON public.users USING btree (mail DESC NULLS LAST) WHERE (mail IS NOT NULL);
CREATE INDEX by_note ON public.jobs USING gin (note public.gin_trgm_ops);
CREATE TRIGGER stamp BEFORE UPDATE OF "user", note ON public.jobs FOR EACH ROW EXECUTE FUNCTION public.touch();
ALTER TABLE ONLY public.jobs ADD CONSTRAINT owner FOREIGN KEY ("user") REFERENCES public.users(id) ON DELETE SET NULL;
GRANT ALL ON TABLE public.jobs TO app;
\unrestrict abc
"#;

#[test]
fn a_dump_of_postgresql_gives_its_tables_and_rows() {
    for (setup, query, wanted) in [
        (
            "",
            "select state, twice, note from jobs order by state",
            "('new', 6, ''), ('done', 4, 'it''s;\ta\\b')",
        ),
        ("", "select public.users.ip from public.users where mail = 'kim@X'", "'::1'"),
        ("insert into users (mail) values ('al@x');", "select max(id) from users", "42"),
        (
            "",
            "insert into jobs (id, n) values (3, 0)",
            "new row for relation \"jobs\" violates check constraint \"positive\"",
        ),
        ("", "update jobs set n = n + 1 returning twice", "6, 8"),
        ("drop trigger stamp on jobs; delete from users;", "select count(\"user\") from jobs", "0"),
    ] {
        assert_eq!(answer(Dialect::Postgres, POSTGRES, setup, query), wanted);
    }
    let scenario = read(Dialect::Postgres, POSTGRES, "client a; select id from users;").unwrap();
    assert!(
        scenario.catalog().passed_over().unwrap().ends_with(": 2 tables, 1 view, 2 functions, 1 trigger.")
    );
}

#[test]
fn what_is_reached_and_cannot_run_is_refused_by_name_in_its_file() {
    for (statement, marked, named) in [
        ("update jobs set note = ''", "stamp", "the trigger `stamp` on `jobs`"),
        ("delete from users", "stamp", "the trigger `stamp` on `jobs`"),
        ("update users set mail = 'x'", "mail ~ '@'", "the constraint `valid`"),
        ("select * from open", "open", "the view `open`"),
        ("select * from audit.log", "audit.log", "the partitioned table `audit.log`"),
    ] {
        let mistake = read(Dialect::Postgres, POSTGRES, &format!("client a; {statement};")).unwrap_err();
        assert_eq!(
            (mistake.file.as_ref().unwrap().name.as_str(), &POSTGRES[mistake.span.clone()]),
            ("schema.sql", marked)
        );
        assert!(
            mistake.message.contains(named)
                && mistake.hint.contains("drop")
                && mistake.hint.contains("live server"),
            "{mistake:?}"
        );
    }
}

#[test]
fn nothing_that_could_change_a_verdict_is_ignored() {
    for (setup, message) in [
        ("create temporary table t (x int)", "temporary table"),
        ("create table t (x int) engine = MyISAM", "myisam table"),
        ("create table t (x int); create table u () inherits (t)", "heirs"),
        ("create table t (x int, y float default random())", "`random`"),
        ("create table t (x int references t)", "no key"),
        ("create table t (x int primary key); insert into t values (1), (1)", "duplicate key"),
        (
            "create table t (x int); insert into t values (1); alter table t add check (x > 1)",
            "check constraint",
        ),
        ("create table t (x int); create rule r as on insert to t do (select 1; select 2)", "the rule `r`"),
        (
            "create table t (x int); alter table t enable row level security; create policy p on t using (x > 0)",
            "the policy `p`",
        ),
        (
            "create table t (x int); do $$ begin if 1 > 0 then alter table t add unique (x); end if; end $$",
            "`do` block",
        ),
        (
            "create table t (x int); do $$ begin execute format('alter table %I add unique (x)', 'u'); end $$",
            "`do` block",
        ),
        (
            "create table t (x int); create function f() returns int as 'insert into t values (1)'; select f()",
            "may change `t`",
        ),
        (
            "create table t (x int); alter database d set default_transaction_isolation = 'serializable'",
            "lasting",
        ),
        ("create table t (x int); begin; rollback", "does not belong"),
        ("create table t (x int); create tabel u (x int)", "tabel"),
        ("create table t (x int);\n\\copy t from 'rows.csv'\n", "\\copy"),
    ] {
        let mistake =
            Scenario::parse(&format!("{setup}; client a; insert into t (x) values (2)")).unwrap_err();
        assert!(mistake.message.contains(message), "{setup}: {mistake}");
    }
}

#[test]
fn a_dump_of_mariadb_gives_its_tables_and_rows() {
    let dump = r"/*M!999999\- enable the sandbox mode */
/*!40014 SET @OLD_FOREIGN_KEY_CHECKS=@@FOREIGN_KEY_CHECKS, FOREIGN_KEY_CHECKS=0 */;
# A comment that's odd.
DROP TABLE IF EXISTS `a`;
CREATE TABLE `a` (`id` int(10) unsigned NOT NULL AUTO_INCREMENT, `key` varchar(9) DEFAULT 'x' COMMENT 'a, b', `on` bit(1) DEFAULT b'1',
  PRIMARY KEY (`id`), UNIQUE KEY `start` (`key`(2)), KEY `k` (`key`) USING BTREE, FULLTEXT KEY `f` (`key`),
  CONSTRAINT `a_ibfk_1` FOREIGN KEY (`key`) REFERENCES `b` (`name`)
) ENGINE=InnoDB AUTO_INCREMENT=8 DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
LOCK TABLES `a` WRITE;
/*!40000 ALTER TABLE `a` DISABLE KEYS */;
INSERT INTO `a` VALUES (0,'it\'s',0);
UNLOCK TABLES;
DELIMITER ;;
/*!50003 CREATE*/ /*!50017 DEFINER=`root`@`localhost`*/ /*!50003 trigger gone after delete on a for each row begin set @n = 1; end */;;
DELIMITER ;
DROP TABLE IF EXISTS `b`;
CREATE TABLE `b` (`name` varchar(9) NOT NULL, PRIMARY KEY (`name`)) ENGINE=InnoDB;
INSERT INTO `b` VALUES ('it\'s'),('X'),('item');
/*!40014 SET FOREIGN_KEY_CHECKS=@OLD_FOREIGN_KEY_CHECKS */;";
    let ask = |setup, query| answer(Dialect::MariaDb, dump, setup, query);
    assert_eq!(ask("insert into a () values ();", "select * from a"), "(0, 'it''s', 0), (8, 'x', 1)");
    assert!(ask("", "insert into a (`key`) values ('item')").contains("unique constraint \"start\""));
    assert!(ask("", "insert into a (`key`) values ('y')").contains("foreign key"));
    assert!(
        read(Dialect::MariaDb, dump, "client c; delete from a;")
            .unwrap_err()
            .message
            .contains("trigger `gone`")
    );

    let statements =
        written_out("source d.sql;", Reading { dialect: Dialect::MariaDb, files: Some(&Schema(dump)) })
            .unwrap();
    assert_eq!(statements[0], "set foreign_key_checks = 0");
    assert_eq!(
        statements[3..5],
        [
            "INSERT INTO `a` VALUES (0,'it''s',0)",
            "CREATE trigger gone after delete on a for each row begin set @n = 1; end"
        ]
    );
}

#[test]
fn a_semicolon_ends_a_statement_under_another_delimiter() {
    let script = "DELIMITER //
        SET sql_mode = 'STRICT_TRANS_TABLES';
        CREATE TABLE a (id int PRIMARY KEY);
        CREATE PROCEDURE blocks() BEGIN SELECT 1; INSERT INTO a VALUES (8); END;
        INSERT INTO a VALUES (1);
        CREATE PROCEDURE short() INSERT INTO a VALUES (7);
        INSERT INTO a VALUES (2)//
        CREATE PROCEDURE bare() IF 1 THEN SELECT 1; INSERT INTO a VALUES (9); END IF//
        INSERT INTO a VALUES (3);";
    assert_eq!(answer(Dialect::MariaDb, script, "", "select id from a"), "1, 2, 3");
}

#[test]
fn migrations_leave_what_their_last_step_does() {
    let migrations = "
        create table person (id serial primary key, nick text unique, age text, old int check (old > 0));
        update person set nick = regexp_replace(nick, 'x', 'y');
        insert into person (nick, age) values ('kim', '30');
        alter table person rename to people;
        alter table people rename nick to name;
        alter table people drop column old, add column level int not null default 1, alter age type int using age::int;
        alter table people alter level drop default, drop constraint person_nick_key;
        do $$ begin create type mood as enum ('ok'); exception when duplicate_object then null; end $$;
        alter type mood add value 'sad' before 'ok';
        alter table people add mood mood default 'sad';
        create unique index concurrently if not exists people_name on people (lower(name));
        -- +goose Down
        drop table people;";
    let ask = |query| answer(Dialect::Postgres, migrations, "", query);
    assert_eq!(ask("select name, age + 1, level, mood < 'ok' from people"), "('kim', 31, 1, true)");
    assert!(ask("insert into people (name, level) values ('KIM', 1)").contains("people_name"));
    assert!(ask("insert into people (name) values ('al')").contains("not-null"));
}

#[test]
fn a_large_schema_leaves_the_search_as_it_is() {
    let table = |n: usize| {
        format!("create table t{n} (id int primary key, up int references t{}, n int);", n.saturating_sub(1))
    };
    let rest = "insert into t900 values (1, null, 0); client a(); update t900 set n = n + 1;";
    let scenario = read(Dialect::Postgres, &(0..1000).map(table).collect::<String>(), rest).unwrap();
    let names: Vec<&str> = scenario.catalog().db().tables().iter().map(|table| table.name.as_str()).collect();
    assert_eq!(names, ["t899", "t900"]);
    assert!(scenario.reread(&scenario.text().replace("t900", "t5")).is_ok());
}

#[test]
fn each_generated_uuid_is_new_and_the_clock_stands() {
    let text = "create table t (id uuid primary key default gen_random_uuid(), at timestamptz default now(), n int, unique nulls not distinct (n));
        insert into t (n) values (8), (9);
        client a(); begin; insert into t (id, n) select gen_random_uuid(), max(n) + 1 from t; insert into t default values; commit;
        invariant just_now: select count(*) = 4 from t where at > now() - interval '1 second';
        invariant same_time: select count(*) = 4 from t where extract(epoch from at) = 1893499200;
        invariant one_null: select count(*) - count(n) = 1 and count(*) = 4 from t;";
    assert!(explore(text, "postgres").violated.is_empty());
}
