-- Transfers from a to b and from b to a lock the two rows in opposite orders.
-- Under locking they deadlock. The victim's write is undone, so no money is lost.
--
-- expect 2pl => clean; ends accounts: 120 80 | 90 110 | 130 70
-- expect 2pl --retries 2 => clean; reaches accounts: 120 80
-- expect 2pl --crashes 1 => clean
-- expect 2pl:deadlock=conservative => clean; ends accounts: 120 80
-- expect run 2pl --schedule there,back,there,back => says waits for back; says aborted: deadlock

create table accounts (id text primary key, balance int not null);
insert into accounts values ('a', 100), ('b', 100);

client there;
begin;
update accounts set balance = balance - 10 where id = 'a';
update accounts set balance = balance + 10 where id = 'b';
commit;

client back;
begin;
update accounts set balance = balance - 30 where id = 'b';
update accounts set balance = balance + 30 where id = 'a';
commit;

invariant money_kept: select sum(balance) = 200 from accounts;
