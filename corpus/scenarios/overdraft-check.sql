-- The same withdrawals, with a check constraint on the balance.
-- The second withdrawal now fails at any level.
--
-- expect 2pl:level=read-committed postgres:level=read-committed 2pl mvto mv2pl ssi si => holds; ends accounts: 50
-- expect run postgres --schedule card,cheque,card,card,cheque => says violates check constraint "accounts_balance_check"

create table accounts (id text primary key, balance int not null check (balance >= 0));
insert into accounts values ('a', 150);

client card;
begin;
select balance into :balance from accounts where id = 'a';
if :balance >= 100 then
  update accounts set balance = balance - 100 where id = 'a';
end if;
commit;

client cheque;
begin;
select balance into :balance from accounts where id = 'a';
if :balance >= 100 then
  update accounts set balance = balance - 100 where id = 'a';
end if;
commit;

invariant never_overdrawn: select balance >= 0 from accounts;
