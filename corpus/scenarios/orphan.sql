-- A child row is inserted while its parent is deleted, and only the application checks.
--
-- expect 2pl mvto mv2pl ssi => clean
-- expect si postgres:level=repeatable-read => breaks no_orphan

create table parents (id int primary key);
create table children (id int primary key, parent int not null);
insert into parents values (1);

client adder;
begin;
if exists (select 1 from parents where id = 1) then
  insert into children values (1, 1);
end if;
commit;

client remover;
begin;
if not exists (select 1 from children where parent = 1) then
  delete from parents where id = 1;
end if;
commit;

invariant no_orphan: select count(*) = 0 from children c left join parents p on p.id = c.parent where p.id is null;
