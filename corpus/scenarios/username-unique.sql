-- The username, mended by a unique constraint.
-- Keys are checked outside the snapshot, so the second writer fails.
--
-- expect si postgres:level=repeatable-read 2pl:level=read-committed postgres:level=read-committed 2pl mvto mv2pl ssi occ => holds

create table users (id serial primary key, name text not null);
insert into users (name) values ('root');
create unique index on users (name);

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
