-- Two players each move a figure to one square if it is empty.
-- They update different rows into the predicate that both have read.
--
-- expect 2pl mvto mv2pl ssi => clean
-- expect si postgres:level=repeatable-read => breaks one_per_square; shows G2

create table figures (name text primary key, square text not null);
insert into figures values ('knight', 'b1'), ('bishop', 'e5');

client white;
begin;
select name into :there from figures where square = 'c3';
if :there is null then
  update figures set square = 'c3' where name = 'knight';
end if;
commit;

client black;
begin;
select name into :there from figures where square = 'c3';
if :there is null then
  update figures set square = 'c3' where name = 'bishop';
end if;
commit;

invariant one_per_square: select count(distinct square) = count(*) from figures;
