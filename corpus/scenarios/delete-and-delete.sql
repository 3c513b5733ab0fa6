-- A delete before or after another delete of the same row.
-- The later one meets what the earlier one left, as in a serial run.
--
-- expect 2pl si ssi mv2pl mvto => clean; ends items: none
-- expect run 2pl --schedule deleter,other,deleter => says waits for deleter; says where id = 1 → no row

create table items (id int primary key, n int not null);
insert into items values (1, 10);

client deleter;
begin;
delete from items where id = 1;
commit;

client other;
begin;
delete from items where id = 1;
commit;
