-- One client deposits 50 in y while another withdraws 50 from x.
-- Under snapshot isolation each sees its own write and not the other's, and both commit.
--
-- expect si => shows G2-item; ends accounts: 50 50
-- expect run si --schedule deposit,withdraw,deposit,deposit,withdraw,withdraw => says 100, 50; says 50, 0; ends accounts: 50 50

create table accounts (id text primary key, balance int not null);
insert into accounts values ('x', 100), ('y', 0);

client deposit;
begin;
update accounts set balance = balance + 50 where id = 'y';
select balance from accounts order by id;
commit;

client withdraw;
begin;
update accounts set balance = balance - 50 where id = 'x';
select balance from accounts order by id;
commit;
