-- Double spending, with `for update` on the search.
-- The row that matters does not match yet, so nothing locks it, and the race stays.
--
-- expect si postgres:level=repeatable-read => breaks within_funds

create table spending (id int primary key, wallet int not null, amount int not null);

client shop;
begin;
select coalesce(sum(amount), 0) into :spent from (select amount from spending where wallet = 1 for update) locked;
if :spent + 60 <= 100 then
  insert into spending values (1, 1, 60);
end if;
commit;

client cafe;
begin;
select coalesce(sum(amount), 0) into :spent from (select amount from spending where wallet = 1 for update) locked;
if :spent + 70 <= 100 then
  insert into spending values (2, 1, 70);
end if;
commit;

invariant within_funds: select coalesce(sum(amount), 0) <= 100 from spending;
