-- The same insert and delete with a foreign key, which is checked outside the snapshot.
--
-- expect 2pl mvto mv2pl ssi 2pl:level=read-committed postgres:level=read-committed si si:conflict=first-updater si:snapshot=statement occ occ:validate=writes postgres:level=repeatable-read mariadb => holds

create table parents (id int primary key);
create table children (id int primary key, parent int not null references parents);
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
