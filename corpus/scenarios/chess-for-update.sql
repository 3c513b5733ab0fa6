-- The chess move, with `for update` on the search.
-- The row that matters does not match yet, so nothing locks it, and the race stays.
--
-- expect si postgres:level=repeatable-read => breaks one_per_square

create table figures (name text primary key, square text not null);
insert into figures values ('knight', 'b1'), ('bishop', 'e5');

client white;
begin;
select name into :there from figures where square = 'c3' for update;
if :there is null then
  update figures set square = 'c3' where name = 'knight';
end if;
commit;

client black;
begin;
select name into :there from figures where square = 'c3' for update;
if :there is null then
  update figures set square = 'c3' where name = 'bishop';
end if;
commit;

invariant one_per_square: select count(distinct square) = count(*) from figures;
