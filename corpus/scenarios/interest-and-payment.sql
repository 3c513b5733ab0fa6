-- Five percent interest on two accounts, beside a payment of 100 from one to the other.
-- Without isolation one account can get its interest before the payment and the other after it.
--
-- expect 2pl mv2pl serial => clean; ends accounts: 950 1150 | 945 1155
-- expect mvto si ssi occ => clean
-- expect none => breaks money_kept; strange accounts: 950 1155 | 945 1150

create table accounts (id text primary key, balance numeric(10, 2) not null);
insert into accounts values ('a', 1000), ('b', 1000);

client interest;
begin;
update accounts set balance = balance * 1.05 where id = 'a';
update accounts set balance = balance * 1.05 where id = 'b';
commit;

client payment;
begin;
update accounts set balance = balance - 100 where id = 'a';
update accounts set balance = balance + 100 where id = 'b';
commit;

invariant money_kept: select sum(balance) in (2000, 2100) from accounts;
