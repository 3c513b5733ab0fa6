-- A delete before or after an update of the same row.
-- The later one meets what the earlier one left, as in a serial run.
--
-- expect 2pl mv2pl mvto => clean; ends items: none
-- expect si ssi => clean; ends items: none | 11
-- expect run 2pl --schedule deleter,other,deleter => says waits for deleter; says where id = 1 → no row
-- expect run 2pl --schedule other,deleter,other => says (1, 11); says where id = 1 → 1 row

create table items (id int primary key, n int not null);
insert into items values (1, 10);

client deleter;
begin;
delete from items where id = 1;
commit;

client other;
begin;
update items set n = 11 where id = 1;
commit;
