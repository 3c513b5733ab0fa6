-- The chess move, mended by a row that both write.
-- The conflict over a row that is absent becomes one over a row that exists.
--
-- expect si postgres:level=repeatable-read => clean
-- expect 2pl:level=read-committed postgres:level=read-committed => holds

create table figures (name text primary key, square text not null);
insert into figures values ('knight', 'b1'), ('bishop', 'e5');
create table squares (name text primary key, wanted boolean not null);
insert into squares values ('c3', false);

client white;
begin;
update squares set wanted = true where name = 'c3';
select name into :there from figures where square = 'c3';
if :there is null then
  update figures set square = 'c3' where name = 'knight';
end if;
commit;

client black;
begin;
update squares set wanted = true where name = 'c3';
select name into :there from figures where square = 'c3';
if :there is null then
  update figures set square = 'c3' where name = 'bishop';
end if;
commit;

invariant one_per_square: select count(distinct square) = count(*) from figures;
