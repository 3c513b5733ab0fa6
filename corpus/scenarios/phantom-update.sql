-- A department is counted twice while someone moves into it.
-- The row existed, but did not match, so it was not locked.
--
-- expect 2pl 2pl:phantoms=next-key 2pl:phantoms=index-leaf 2pl:phantoms=relation-item 2pl:phantoms=table mvto mv2pl si ssi => clean
-- expect 2pl:level=repeatable-read 2pl:phantoms=key-value => breaks same_count; shows phantom

create table staff (id int primary key, department text not null);
create index on staff (department);
insert into staff values (1, 'physics'), (2, 'physics'), (3, 'music');

client counter;
begin;
select count(*) into :before from staff where department = 'physics';
select count(*) into :after from staff where department = 'physics';
assert same_count: :before = :after;
commit;

client moving;
update staff set department = 'physics' where id = 3;
