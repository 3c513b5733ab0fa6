-- One client deposits 50 and one withdraws 50, both having read the balance of 100.
-- Under snapshot isolation the first to commit wins, and the other aborts.
--
-- expect si => clean; ends accounts: 100 | 150 | 50
-- expect si --retries 1 => clean; ends accounts: 100
-- expect si:conflict=none => shows P4; strange accounts: 150 | 50
-- expect run si --schedule deposit,withdraw,deposit,withdraw,deposit,withdraw => says aborted: write conflict; ends accounts: 150

create table accounts (id text primary key, balance int not null);
insert into accounts values ('x', 100);

client deposit;
begin;
select balance into :x from accounts where id = 'x';
update accounts set balance = :x + 50 where id = 'x';
commit;

client withdraw;
begin;
select balance into :x from accounts where id = 'x';
update accounts set balance = :x - 50 where id = 'x';
commit;
