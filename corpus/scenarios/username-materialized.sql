-- The username, mended by a row that both write.
-- The conflict over a row that is absent becomes one over a row that exists.
--
-- expect si postgres:level=repeatable-read => clean
-- expect 2pl:level=read-committed postgres:level=read-committed => holds

create table users (id serial primary key, name text not null);
insert into users (name) values ('root');
create table initials (letter text primary key, used boolean not null);
insert into initials values ('k', false);

client one;
begin;
update initials set used = true where letter = 'k';
select id into :taken from users where name = 'kim';
if :taken is null then
  insert into users (name) values ('kim');
end if;
commit;

client two;
begin;
update initials set used = true where letter = 'k';
select id into :taken from users where name = 'kim';
if :taken is null then
  insert into users (name) values ('kim');
end if;
commit;

invariant names_differ: select count(distinct name) = count(*) from users;
