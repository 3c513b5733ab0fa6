-- The username, with `for update` on the search.
-- The row that matters does not match yet, so nothing locks it, and the race stays.
--
-- expect si postgres:level=repeatable-read => breaks names_differ

create table users (id serial primary key, name text not null);
insert into users (name) values ('root');

client one;
begin;
select id into :taken from users where name = 'kim' for update;
if :taken is null then
  insert into users (name) values ('kim');
end if;
commit;

client two;
begin;
select id into :taken from users where name = 'kim' for update;
if :taken is null then
  insert into users (name) values ('kim');
end if;
commit;

invariant names_differ: select count(distinct name) = count(*) from users;
