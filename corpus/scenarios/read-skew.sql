-- A reader adds up two accounts while money moves between them.
-- At read committed it can see one before the transfer and the other after it.
--
-- expect 2pl mvto mv2pl ssi si => clean
-- expect 2pl:level=read-committed postgres:level=read-committed occ:validate=writes => breaks adds_up; shows G-single

create table accounts (id text primary key, balance int not null);
insert into accounts values ('a', 500), ('b', 500);

client reader;
begin;
select balance into :a from accounts where id = 'a';
select balance into :b from accounts where id = 'b';
assert adds_up: :a + :b = 1000;
commit;

client transfer;
begin;
update accounts set balance = balance - 100 where id = 'a';
update accounts set balance = balance + 100 where id = 'b';
commit;
