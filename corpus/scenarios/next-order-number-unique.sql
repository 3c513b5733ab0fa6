-- The order number, mended by a unique constraint.
-- Keys are checked outside the snapshot, so the second writer fails.
--
-- expect si postgres:level=repeatable-read 2pl:level=read-committed postgres:level=read-committed 2pl mvto mv2pl ssi occ => holds

create table orders (id int primary key, number int not null);
insert into orders values (1, 100);
create unique index on orders (number);

client c2;
begin;
select max(number) into :highest from orders;
insert into orders values (2, :highest + 1);
commit;

client c3;
begin;
select max(number) into :highest from orders;
insert into orders values (3, :highest + 1);
commit;

invariant numbers_differ: select count(distinct number) = count(*) from orders;
