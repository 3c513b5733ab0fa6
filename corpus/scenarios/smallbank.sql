-- SmallBank: five banking programs over a savings and a checking account for each customer.
-- Written from the description in Alomari, Cahill, Fekete and Röhm, "The Cost of Serializability on
-- Platforms That Use Snapshot Isolation" (ICDE 2008). Under snapshot isolation, balance can see a
-- deposit in savings that write_check has missed when it charges its penalty. It takes all three.
--
-- expect si --clients 2 => clean
-- expect si --clients 3 => shows read-only; witness balance transact_savings write_check
-- expect ssi --clients 3 => clean

create table account (name text primary key, customer int not null unique);
create table saving (customer int primary key, balance int not null);
create table checking (customer int primary key, balance int not null);
insert into account values ('ann', 1), ('ben', 2);
insert into saving values (1, 10), (2, 10);
insert into checking values (1, 10), (2, 10);

client balance(:name in ('ann', 'ben'));
begin;
select customer into :id from account where name = :name;
select balance into :saving from saving where customer = :id;
select balance into :checking from checking where customer = :id;
commit;

client deposit_checking(:name in ('ann', 'ben'), :amount in (20));
begin;
select customer into :id from account where name = :name;
update checking set balance = balance + :amount where customer = :id;
commit;

client transact_savings(:name in ('ann', 'ben'), :amount in (20));
begin;
select customer into :id from account where name = :name;
update saving set balance = balance + :amount where customer = :id returning balance into :left;
if :left < 0 then
  rollback;
end if;
commit;

client amalgamate(:from in ('ann', 'ben'));
begin;
select customer into :source from account where name = :from;
select customer into :target from account where name <> :from;
select balance into :saving from saving where customer = :source;
select balance into :checking from checking where customer = :source;
update saving set balance = 0 where customer = :source;
update checking set balance = 0 where customer = :source;
update checking set balance = balance + :saving + :checking where customer = :target;
commit;

client write_check(:name in ('ann', 'ben'), :amount in (30));
begin;
select customer into :id from account where name = :name;
select balance into :saving from saving where customer = :id;
select balance into :checking from checking where customer = :id;
if :saving + :checking < :amount then
  update checking set balance = balance - :amount - 1 where customer = :id;
else
  update checking set balance = balance - :amount where customer = :id;
end if;
commit;
