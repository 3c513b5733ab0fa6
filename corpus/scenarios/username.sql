-- Two people each claim a username if nobody has it.
-- Both searches come back empty, and both insert.
--
-- expect 2pl mvto mv2pl ssi => clean
-- expect si postgres:level=repeatable-read => breaks names_differ; shows G2

create table users (id serial primary key, name text not null);
insert into users (name) values ('root');

client one;
begin;
select id into :taken from users where name = 'kim';
if :taken is null then
  insert into users (name) values ('kim');
end if;
commit;

client two;
begin;
select id into :taken from users where name = 'kim';
if :taken is null then
  insert into users (name) values ('kim');
end if;
commit;

invariant names_differ: select count(distinct name) = count(*) from users;
