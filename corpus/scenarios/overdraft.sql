-- Two clients each withdraw 100 if the balance of 150 covers it.
-- At read committed both can pass the test before either withdraws.
--
-- expect 2pl mvto mv2pl ssi si => clean; ends accounts: 50
-- expect 2pl:level=read-committed postgres:level=read-committed => breaks never_overdrawn; ends accounts: 50 | -50

create table accounts (id text primary key, balance int not null);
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
