-- The chess move, mended by a unique constraint.
-- Keys are checked outside the snapshot, so the second writer fails.
--
-- expect si postgres:level=repeatable-read 2pl:level=read-committed postgres:level=read-committed 2pl mvto mv2pl ssi occ => holds

create table figures (name text primary key, square text not null);
insert into figures values ('knight', 'b1'), ('bishop', 'e5');
create unique index on figures (square);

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
