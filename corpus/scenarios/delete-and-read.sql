-- A delete before or after a read of the same row.
-- The later one meets what the earlier one left, as in a serial run.
--
-- expect 2pl si ssi mv2pl mvto => clean; ends items: none
-- expect run 2pl --schedule deleter,deleter,other => says where id = 1 → no row
-- expect run 2pl --schedule other,other,deleter => says where id = 1 → 10

create table items (id int primary key, n int not null);
insert into items values (1, 10);

client deleter;
begin;
delete from items where id = 1;
commit;

client other;
begin;
select n from items where id = 1;
commit;
