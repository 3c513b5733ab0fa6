-- A report reads a count, a sum and an average while a balance changes.
-- From repeatable read on, the three agree.
--
-- expect 2pl mvto mv2pl ssi si 2pl:level=repeatable-read => clean
-- expect 2pl:level=read-committed postgres:level=read-committed 2pl:level=read-uncommitted => breaks report_adds_up; shows fuzzy-read

create table accounts (id int primary key, balance int not null);
insert into accounts values (1, 60), (2, 120);

client report;
begin;
select count(*) into :n from accounts;
select sum(balance) into :total from accounts;
select avg(balance) into :mean from accounts;
assert report_adds_up: :mean * :n = :total;
commit;

client deposit;
begin;
update accounts set balance = balance + 20 where id = 1;
commit;
