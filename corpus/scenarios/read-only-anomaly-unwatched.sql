-- The same deposit and withdrawal without the report.
-- By themselves they are serializable under snapshot isolation.
--
-- expect si postgres:level=repeatable-read => clean

create table accounts (id text primary key, balance int not null);
insert into accounts values ('a', 0), ('b', 0);

client t1;
begin;
select balance into :b from accounts where id = 'b';
update accounts set balance = :b + 20 where id = 'b';
commit;

client t2;
begin;
select balance into :a from accounts where id = 'a';
select balance into :b from accounts where id = 'b';
if :a + :b >= 10 then
  update accounts set balance = :a - 10 where id = 'a';
else
  update accounts set balance = :a - 11 where id = 'a';
end if;
commit;
