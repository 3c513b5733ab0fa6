-- Two purchases each go through if the sum of all spending stays within 100.
-- Neither sum has the other's new row in it.
--
-- expect 2pl mvto mv2pl ssi => clean
-- expect si postgres:level=repeatable-read => breaks within_funds; shows G2

create table spending (id int primary key, wallet int not null, amount int not null);

client shop;
begin;
select coalesce(sum(amount), 0) into :spent from spending where wallet = 1;
if :spent + 60 <= 100 then
  insert into spending values (1, 1, 60);
end if;
commit;

client cafe;
begin;
select coalesce(sum(amount), 0) into :spent from spending where wallet = 1;
if :spent + 70 <= 100 then
  insert into spending values (2, 1, 70);
end if;
commit;

invariant within_funds: select coalesce(sum(amount), 0) <= 100 from spending;
