-- A report reads a count, a sum and an average while an account is opened.
-- Locks on the rows that were read do not keep the new row out.
--
-- expect 2pl mvto mv2pl ssi si => clean
-- expect 2pl:level=read-committed postgres:level=read-committed 2pl:level=repeatable-read => breaks report_adds_up; shows phantom

create table accounts (id int primary key, balance int not null);
insert into accounts values (1, 60), (2, 120);

client report;
begin;
select count(*) into :n from accounts;
select sum(balance) into :total from accounts;
select avg(balance) into :mean from accounts;
assert report_adds_up: :mean * :n = :total;
commit;

client opening;
begin;
insert into accounts values (3, 0);
commit;
