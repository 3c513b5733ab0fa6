-- Double spending, mended by a row that both write.
-- The conflict over a row that is absent becomes one over a row that exists.
--
-- expect si postgres:level=repeatable-read => clean
-- expect 2pl:level=read-committed postgres:level=read-committed => holds

create table spending (id int primary key, wallet int not null, amount int not null);
create table wallets (id int primary key, funds int not null);
insert into wallets values (1, 100);

client shop;
begin;
update wallets set funds = funds where id = 1;
select coalesce(sum(amount), 0) into :spent from spending where wallet = 1;
if :spent + 60 <= 100 then
  insert into spending values (1, 1, 60);
end if;
commit;

client cafe;
begin;
update wallets set funds = funds where id = 1;
select coalesce(sum(amount), 0) into :spent from spending where wallet = 1;
if :spent + 70 <= 100 then
  insert into spending values (2, 1, 70);
end if;
commit;

invariant within_funds: select coalesce(sum(amount), 0) <= 100 from spending;
